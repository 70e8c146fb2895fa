import { readFileSync } from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { allSettings } from '../../cli/all-settings.js';
import { packageRoot } from '../../platform/package-root.js';
import { startMeterline } from '../support/meterline.js';

const read = (file: string) => readFileSync(path.join(packageRoot, file), 'utf8');
const readYaml = (file: string) => parse(read(file), { merge: true });

test('every metric that the dashboard, the alert rules and the manual name is served', async () => {
  const meterline = await startMeterline();
  onTestFinished(() => meterline.stop());
  const types = String(await meterline.get('/metrics')).matchAll(/^# TYPE (\w+) (\w+)/gm);
  const served = [...types].flatMap(([, name, type]) =>
    type === 'histogram' ? [name, `${name}_bucket`] : [name],
  );
  const { panels } = JSON.parse(read('deploy/monitoring/grafana-dashboard.json'));
  const { groups } = readYaml('deploy/monitoring/alert-rules.yaml');
  const queries = [...panels.flatMap((panel) => panel.targets), ...groups[0].rules];
  const texts = [...queries.map(({ expr }) => expr), read('docs/operations.md')];
  for (const text of texts) {
    const named = text.match(/\b(meterline|process)_\w+/g);
    expect(named, text).not.toBeNull();
    expect(served).toEqual(expect.arrayContaining(named));
  }
});

test('the Compose file and the chart give each role settings that exist', () => {
  const { services } = readYaml('deploy/compose.yaml');
  const chart = readYaml('deploy/helm/meterline/values.yaml');
  expect(Object.keys(chart.roles)).toEqual(['api', 'aggregator', 'worker']);
  for (const role of Object.keys(chart.roles)) {
    const { environment } = services[role];
    expect(environment).toMatchObject({ METERLINE_ROLES: role, KAFKA_BROKERS: 'kafka:9092' });
    const named = Object.keys({ ...environment, ...chart.settings });
    expect(Object.keys(allSettings.shape)).toEqual(expect.arrayContaining(named));
  }
});
