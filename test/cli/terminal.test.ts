import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Terminal } from '../../src/cli/terminal';
import { version } from '../../package.json';
import { requirePrograms } from '../support/programs';
import { CLI, ROOT, type Sandbox, sandbox } from '../support/sandbox';
import { RELEASE_FLAGS, eventually, gate, isWindows } from '../support/scenes';

function openTerminal(box: Sandbox, ...command: string[]) {
  const tmux = (...args: string[]) =>
    execFileSync('tmux', ['-S', box.path('tmux'), ...args], {
      env: box.env,
      cwd: box.root,
      encoding: 'utf8',
    });
  tmux('new-session', '-d', '-x', '80', '-y', '40', ...command);
  onTestFinished(() => void tmux('kill-server'));
  return { tmux, screen: () => tmux('capture-pane', '-p') };
}

test.for(['rgpu', 'gpu'])('`cargo %s` is the same program', async (name, { skip }) => {
  skip(isWindows, 'npm makes no .exe for cargo to find');
  const box = sandbox();
  mkdirSync(box.path('bin'));
  symlinkSync(join(ROOT, 'dist', `cargo-${name}.cjs`), box.path('bin', `cargo-${name}`));
  box.env.PATH = box.path('bin') + delimiter + box.env.PATH;
  expect(box.cargo(box.root, name, '--version')).toBe(
    name === 'gpu' ? `cargo-gpu 0.11.0 (rgpu-toolchain ${version})\n` : `${version}\n`,
  );
  expect(box.cargo(box.root, name, 'resolve', '--rust-gpu', '0.9.0')).toContain(
    'nightly-2023-05-27',
  );
});

describe('progress', () => {
  test('on a terminal is one live line with crates and time, which Ctrl-C clears', async (context) => {
    requirePrograms(context, 'tmux');
    const box = sandbox();
    box.publish({ buildScript: gate(box).buildScript });
    const { tmux, screen } = openTerminal(
      box,
      'sh',
      '-c',
      'trap : INT; "$@"; echo "exit $?"; read line',
      'sh',
      process.execPath,
      CLI,
      'install',
      ...RELEASE_FLAGS,
    );
    await eventually(() => /building \[[= ]+\] 1\/3 crates, 0:(0[1-9]|[1-5])/.test(screen()));
    expect(screen().match(/crates/g)).toHaveLength(1);
    tmux('send-keys', 'C-c');
    await eventually(() => screen().includes('exit 130'));
    expect(screen()).toMatch(/^(\^C)?error: cancelled/m);
  });

  test('in a log is plain lines, with a sign of life while nothing moves', () => {
    vi.useFakeTimers();
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => (vi.useRealTimers(), write.mockRestore()));
    new Terminal('normal').report({
      type: 'progress',
      label: 'building',
      unit: 'crates',
      done: 5,
      total: 9,
      current: 'C++',
    });
    vi.advanceTimersByTime(65_000);
    expect(write.mock.calls.flat()).toEqual(
      ['0:00', '0:30', '1:00'].map((time) => `building: 5/9 crates, ${time}, C++\n`),
    );
  });
});

describe('completions', () => {
  const CASES = [
    ['uninst', 'uninstall'],
    ['build --multim', '--multimodule'],
    ['install --tools au', 'auto'],
    ['build --capabilities Int64A', 'Int64Atomics'],
    ['check --extensions SPV_KHR_ray_q', 'SPV_KHR_ray_query'],
    ['install --target nag', 'naga-wgsl'],
    ['show spirv-s', 'spirv-source'],
  ];

  test.for(['bash', 'fish'])('work in %s', async (shell, context) => {
    requirePrograms(context, shell);
    const box = sandbox();
    const { stdout: script } = await box.run(['completions', shell]);
    for (const [line, expected] of CASES) {
      const ask =
        shell === 'fish'
          ? `complete -C 'rgpu-toolchain ${line}'`
          : `COMP_WORDS=(rgpu-toolchain ${line}); COMP_CWORD=${line.split(' ').length}; _rgpu_toolchain; echo "\${COMPREPLY[@]}"`;
      box.write({ ask: `${script}\n${ask}\n` });
      const answer = execFileSync(shell, [box.path('ask')], {
        env: box.env,
        encoding: 'utf8',
      });
      expect(answer.trim().split('\t')[0]).toBe(expected);
    }
  });

  test('work in zsh', async (context) => {
    requirePrograms(context, 'zsh', 'tmux');
    const box = sandbox();
    box.write({
      'user/.zshrc': `PS1='ready> '; autoload -U compinit; compinit -u\n${(await box.run(['completions', 'zsh'])).stdout}`,
    });
    const { tmux, screen } = openTerminal(box, 'zsh');
    await eventually(() => screen().includes('ready>'));
    for (const [line, expected] of CASES) {
      tmux('send-keys', 'C-u', `rgpu-toolchain ${line}`, 'Tab');
      await eventually(() => screen().includes(expected));
    }
  });
});
