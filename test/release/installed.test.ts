import { mkdir, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { packageRoot } from '../../platform/package-root.js';
import { run } from '../servers/downloads.js';
import { createTemporaryFolder, removeFolder } from '../support/data-folder.js';
import { expectMainJob } from '../support/main-job.js';
import { startProgram } from '../support/program.js';
import { commitWorkingTree } from './working-tree.js';

const INSTALL = ['install', '--no-audit', '--no-fund', '--prefer-offline'];
const USER_PROGRAM = `import { Meterline } from 'meterline/sdk';

const client = new Meterline({ apiKey: 'key' });
export function misuse(): void {
  // @ts-expect-error An event needs its customer.
  client.track({ event_name: 'call' });
}
console.log(JSON.stringify(await client.close()));
`;

let folder: string;
beforeAll(async () => {
  folder = await createTemporaryFolder();
});
afterAll(() => removeFolder(folder));

async function installInEmptyFolder(name: string, specifier: string) {
  const cwd = path.join(folder, name);
  await mkdir(cwd);
  await writeFile(path.join(cwd, 'package.json'), '{"type": "module"}');
  await run('npm', [...INSTALL, specifier], { cwd });
  return cwd;
}

const SOURCES = {
  async tarball() {
    const pack = ['pack', '--silent', '--pack-destination', folder];
    return path.join(folder, (await run('npm', pack, { cwd: packageRoot })).stdout.trim());
  },
  async git() {
    await commitWorkingTree(path.join(folder, 'repository'));
    return `git+file://${folder}/repository`;
  },
};

describe.each(['tarball', 'git'] as const)('installed from %s', (source) => {
  let cwd: string;
  beforeAll(async () => {
    cwd = await installInEmptyFolder(source, await SOURCES[source]());
  });

  const starter = (command: string[], data: string) => async (variables: object) => {
    const settings = { METERLINE_DATA_DIR: data, ...variables };
    const program = await startProgram(settings, { command, cwd });
    // The signal goes to the server itself, since npx does not pass it on.
    const [, pid] = /"pid":(\d+)/.exec(program.output.stderr + program.output.stdout) ?? [];
    let stopped: Promise<number | string> | undefined;
    const stop = () => {
      stopped ??= Promise.resolve(process.kill(Number(pid))).then(() => program.exited);
      return stopped;
    };
    onTestFinished(async () => void (await stop()));
    return { ...program, stop };
  };

  test('npx meterline serve runs the main job', async () => {
    await expectMainJob(starter(['npx', '--no', 'meterline'], '.data'));
  });

  test('meterline/sdk imports with its types', async () => {
    await writeFile(path.join(cwd, 'program.ts'), USER_PROGRAM);
    const compiler = path.join(packageRoot, 'node_modules/.bin/tsc');
    await run(compiler, ['--strict', '--module', 'nodenext', 'program.ts'], { cwd });
    const { stdout } = await run(process.execPath, ['program.js'], { cwd });
    expect(JSON.parse(stdout)).toEqual({ accepted: 0, deferred: 0, dropped: 0 });
  });

  if (source === 'tarball') {
    test('the main job runs on Node 24', async () => {
      const name = `node-${process.platform}-${process.arch}`;
      const home = await installInEmptyFolder('node', `${name}@24`);
      const node = path.join(home, 'node_modules', name, 'bin/node');
      expect((await run(node, ['--version'])).stdout).toMatch(/^v24\./);
      await expectMainJob(starter([node, 'node_modules/.bin/meterline'], '.data-24'));
    });
  }
});
