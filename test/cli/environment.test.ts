import { execFileSync } from 'node:child_process';
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { assignments } from '../../src/cli/shells';
import { requirePrograms } from '../support/programs';
import { machineRust } from '../support/rust';
import { sandbox } from '../support/sandbox';
import { eventually } from '../support/scenes';
import { shaderBox } from '../support/shader-box';

const AWKWARD = `it's $(a) "b" \`c\` é;\n‘d’ *`;
const PRINT_ENVIRONMENT = `'${process.execPath}' -p 'JSON.stringify(process.env)'`;

describe('env', () => {
  test.for([
    ['sh', 'sh'],
    ['sh', 'zsh'],
    ['fish', 'fish'],
  ])('for %s is read back as the same text by %s', async ([shell, program], context) => {
    requirePrograms(context, program);
    const { box, crate } = await shaderBox(context);
    renameSync(box.home, (box.env.RGPU_HOME = box.path(`${AWKWARD}\\`)));
    const flags = ['env', crate, '--target', 'vulkan1.2'];
    const { variables, backend } = await box.json(flags);
    const { stdout } = await box.run([...flags, '--shell', shell]);
    const printed = execFileSync(program, ['-c', stdout + PRINT_ENVIRONMENT], {
      env: box.env,
      encoding: 'utf8',
    });
    expect(JSON.parse(printed)).toMatchObject(variables);
    expect(variables.RGPU_BACKEND).toBe(backend.path);
    expect(backend.path).toContain(AWKWARD);
  });

  test('for PowerShell doubles every kind of single quote', () => {
    expect(assignments({ A: AWKWARD }, 'powershell')).toBe(
      `$env:A = 'it''s $(a) "b" \`c\` é;\n‘‘d’’ *'\n`,
    );
  });

  test('for GitHub keeps a value from ending early or setting another variable', () => {
    expect(assignments({ A: 'x y', B: '1\nRGPU_END\nC=2', PATH: '/bin' }, 'github')).toBe(
      'A=x y\nB<<RGPU_END_\n1\nRGPU_END\nC=2\nRGPU_END_\n',
    );
  });

  test("turns cargo's builds into shader builds only when given a target", async (context) => {
    const { box, crate } = await shaderBox(context);
    const { variables, rustflags } = await box.json(['env', crate]);
    expect(Object.keys(variables).filter((name) => name.startsWith('CARGO'))).toEqual([]);
    expect(variables.RGPU_ENCODED_RUSTFLAGS.split('\x1f')).toEqual(rustflags);
    expect(
      (await box.json(['env', crate, '--target', 'spv1.3'])).variables.CARGO_BUILD_TARGET,
    ).toMatch(/spv1\.3\.json$/);
  });
});

describe('exec', () => {
  test('runs the toolchain with the arguments as they are, and passes on the exit code', async (context) => {
    const { box, crate, backend } = await shaderBox(context);
    const script = 'command -v rustc; rustc -V; echo "$RGPU_BACKEND"; printf "%s|" "$@"; exit 7';
    const { status, stdout } = await box.run([
      'exec',
      crate,
      '--',
      'sh',
      '-c',
      script,
      'sh',
      '--json',
      '--',
      '$HOME *',
    ]);
    expect([status, ...stdout.split('\n')]).toEqual([
      7,
      join(box.toolchain, 'bin/rustc'),
      machineRust.version,
      backend.path,
      '--json|--|$HOME *|',
    ]);
    expect((await box.run(['exec', crate, '--', 'sh', '-c', 'kill -KILL $$'])).status).toBe(137);
    expect((await box.failure(['exec', crate, '--', 'absent'])).code).toBe('program-missing');
    expect((await box.failure(['exec', crate])).status).toBe(2);
  });

  test.for(['INT', 'TERM'])(
    'lets a SIG%s to the process group arrive once',
    async (name, context) => {
      requirePrograms(context, 'setsid');
      const { box, crate } = await shaderBox(context);
      const script = `let count = 0;
      process.on('SIG${name}', () => console.log(++count)).on('SIGUSR2', () => process.exit(count));
      setInterval(() => {}, 1000); console.log(0);`;
      const run = box.start(['exec', crate, '--', process.execPath, '-e', script], {
        under: ['setsid'],
      });
      await eventually(() => run.output.stdout);
      // The CLI is suspended until the child has counted the group's signal. Otherwise a wrongly
      // forwarded second signal could merge with the first, and go unnoticed.
      run.child.kill('SIGSTOP');
      process.kill(-run.child.pid!, `SIG${name}`);
      await eventually(() => run.output.stdout.includes('1'));
      run.child.kill('SIGCONT');
      // A signal that is not forwarded leaves nothing to wait for, so this allows time for a wrong
      // one.
      await sleep(500);
      run.child.kill('SIGUSR2');
      expect((await run.done).status).toBe(1);
    },
  );

  test.for([
    ['exec', 'shader', 'rustc', '-vV'],
    ['exec', 'shader', 'rustc', '--help'],
    ['install', '--version', '0.9.0'],
    ['which', ''],
    ['install', ''],
    ['build', ''],
    ['inspect', ''],
    ['resolve', '--spirv-builder-source', ''],
  ])('and other commands refuse the mistake %j %j %j', async (args) => {
    const { status, stdout } = await sandbox().run(args);
    expect([status, stdout]).toEqual([2, '']);
  });

  test.for(['INT', 'TERM', 'HUP'])(
    'passes on SIG%s and waits for its child',
    async (name, context) => {
      const { box, crate } = await shaderBox(context);
      const run = box.start([
        'exec',
        crate,
        '--',
        'sh',
        '-c',
        `trap 'exit 42' ${name}; echo ready; while :; do sleep 0.05; done`,
      ]);
      await eventually(() => run.output.stdout);
      run.child.kill(`SIG${name}`);
      expect((await run.done).status).toBe(42);
    },
  );
});
