import { beforeAll, describe, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { allSettings, checkSettings } from '../../cli/all-settings.js';
import { packageRoot } from '../../platform/package-root.js';
import { readSettings } from '../../platform/read-settings.js';
import { condaProgram, requireProgram, run } from '../servers/downloads.js';

const CHART = 'deploy/helm/meterline';
/** Google's load balancers keep an idle connection the longest of the usual ones. */
const LONGEST_IDLE_SECONDS = 600;

async function output(program: string, args: string[], variables = {}) {
  const env = { PATH: process.env.PATH, HOME: process.env.HOME, ...variables };
  const { stdout } = await run(program, args, { cwd: packageRoot, env }).catch((error) => {
    throw new Error(error.message + error.stdout);
  });
  return stdout;
}

/** Gives the seconds from SIGTERM to the end of the drain. */
function expectSafeGateway(variables: Record<string, string>) {
  expect(checkSettings(variables)).toEqual([]);
  const settings = readSettings(allSettings, variables);
  expect(settings.METERLINE_HTTP_TRANSPORT).toBe('node');
  expect(settings.METERLINE_HTTP_KEEP_ALIVE_SECONDS).toBeGreaterThan(LONGEST_IDLE_SECONDS);
  expect(settings.METERLINE_SHUTDOWN_DELAY_SECONDS).toBeGreaterThan(0);
  return settings.METERLINE_SHUTDOWN_DELAY_SECONDS + settings.METERLINE_DRAIN_SECONDS;
}

describe('the chart', () => {
  let helm: string;
  beforeAll(async () => {
    helm = await condaProgram('helm', 'kubernetes-helm=4.2');
  });

  async function render(...values: string[]) {
    const sets = values.flatMap((value) => ['--set', value]);
    const text = await output(helm, ['template', 'billing', CHART, ...sets]);
    const objects = parseAllDocuments(text).map((document) => document.toJS());
    return (kind: string, name: string) =>
      objects.find((each) => each?.kind === kind && each.metadata.name === name);
  }

  test('passes helm lint', async () => {
    expect(await output(helm, ['lint', '--strict', CHART])).toContain('0 chart(s) failed');
  });

  test('replaces and evicts the pods of each role one at a time', async () => {
    const find = await render();
    for (const role of ['api', 'aggregator', 'worker']) {
      const { strategy, template } = find('Deployment', `billing-${role}`).spec;
      expect(strategy.rollingUpdate).toEqual({ maxUnavailable: 0, maxSurge: 1 });
      const selector = { matchLabels: template.metadata.labels };
      expect(find('PodDisruptionBudget', `billing-${role}`).spec).toEqual({
        maxUnavailable: 1,
        selector,
      });
      expect(template.spec.topologySpreadConstraints[0].labelSelector).toEqual(selector);
    }
    const { replicas, template } = find('Deployment', 'billing-api').spec;
    expect(replicas).toBeGreaterThan(1);
    expect(find('Service', 'billing').spec.selector).toEqual(template.metadata.labels);
  });

  test.each([
    ['service.port=8080'],
    ['settings.METERLINE_DRAIN_SECONDS=300'],
    ['roles.api.settings.METERLINE_SHUTDOWN_DELAY_SECONDS=120'],
    ['roles.api.preStopSeconds=90'],
  ])('lets a gateway finish its shutdown, with %s', async (value) => {
    const pod = (await render(value))('Deployment', 'billing-api').spec.template.spec;
    const [{ env, lifecycle, readinessProbe, livenessProbe }] = pod.containers;
    const shutdown = expectSafeGateway(
      Object.fromEntries(env.map(({ name, value }) => [name, value])),
    );
    const [program, seconds] = lifecycle.preStop.exec.command;
    expect(program).toBe('sleep');
    expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(Number(seconds) + shutdown);
    expect([readinessProbe.httpGet.path, livenessProbe.httpGet.path]).toEqual([
      '/readyz',
      '/healthz',
    ]);
  });

  test('refuses to go without a Secret', async () => {
    await expect(render('existingSecret=')).rejects.toThrow('existingSecret must name a Secret');
  });
});

describe('the Compose file', () => {
  let compose: string;
  beforeAll(async () => {
    compose = await condaProgram('docker-compose', 'docker-compose=5.5');
  });

  const resolve = async (variables: object, ...flags: string[]) => {
    const file = ['--file', 'deploy/compose.yaml', '--env-file', '/dev/null'];
    return JSON.parse(
      await output(compose, [...file, ...flags, 'config', '--format', 'json'], variables),
    );
  };
  const secrets = { METERLINE_API_KEY: 'key', STORE_PASSWORD: 'password' };

  test('has two gateways that are safe behind a load balancer, each with its own spool', async () => {
    const { services } = await resolve(secrets, '--profile', 'balanced');
    const gateways = [services.api, services['api-2']];
    for (const { environment, stop_grace_period: grace } of gateways) {
      const [, minutes = 0, seconds] = /^(?:(\d+)m)?(\d+)s$/.exec(grace);
      expect(60 * minutes + Number(seconds)).toBeGreaterThan(expectSafeGateway(environment));
    }
    expect(gateways.map(({ volumes }) => volumes[0].source)).toEqual(['api', 'api-2']);
  });

  test('publishes one port, on loopback, and needs its secrets', async () => {
    const { services } = await resolve(secrets);
    expect(Object.values(services).flatMap(({ ports = [] }) => ports)).toMatchObject([
      { host_ip: '127.0.0.1', published: '8080' },
    ]);
    await expect(resolve({ STORE_PASSWORD: 'password' })).rejects.toThrow('METERLINE_API_KEY');
  });
});

test('the alert rules pass promtool, and fire when they should', async () => {
  const promtool = requireProgram('promtool', 'Install Prometheus.');
  const rules = 'deploy/monitoring/alert-rules.yaml';
  expect(await output(promtool, ['check', 'rules', rules])).toMatch(/SUCCESS: [1-9]\d* rules/);
  const tests = 'test/deploy/alert-rules.test.yaml';
  expect(await output(promtool, ['test', 'rules', tests])).toContain('SUCCESS');
});
