// The commands `env` and `exec`, which give another program, such as cargo, the environment
// variables that it needs to compile with Rust-GPU's backend.
import { type BuildOptions, RgpuError, withEnvironment } from '../../index';
import { flag, oneOf, option } from '../../model/option';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { jsonDocument } from '../format';
import { runAttached } from '../run-attached';
import { CODEGEN_FLAGS } from '../shared-flags';
import { SHELLS, type Shell, assignments } from '../shells';

/**
 * Guesses the user's shell. PSModulePath suggests PowerShell only if SHELL is unset, because Git
 * Bash on Windows has both variables.
 */
function likelyShell(): Shell {
  const { SHELL, PSModulePath } = process.env;
  if (SHELL === undefined) return PSModulePath === undefined ? 'sh' : 'powershell';
  return SHELL.endsWith('fish') ? 'fish' : 'sh';
}

export const envCommand: CommandDefinition<BuildOptions & { shell?: Shell | 'json' }> = {
  name: 'env',
  description: 'Print the settings that hand the backend to another program',
  flags: [
    ...CODEGEN_FLAGS,
    ...flagsOf({
      shell: option(oneOf([...SHELLS, 'json']), flag('--shell <SHELL>', 'default: your shell')),
    }),
  ],
  examples: ['eval "$($0 env shaders)"', '$0 env --shell github >> "$GITHUB_ENV"'],
  run({ shell = likelyShell(), ...options }, session) {
    return withEnvironment(options, (report) => {
      const text = shell === 'json' ? jsonDocument(report) : assignments(report.variables, shell);
      session.answer(report, text);
    });
  },
};

export function noCommandToRun(): RgpuError {
  return new RgpuError('usage', 'no command to run', 'give it after `--`: exec [DIR] -- CMD');
}

export const execCommand: CommandDefinition<BuildOptions> = {
  name: 'exec',
  description: 'Run a program with the settings that `env` prints',
  usage: '[options] [DIR] -- CMD [ARGS...]',
  flags: CODEGEN_FLAGS,
  examples: ['$0 exec shaders -- rustc -vV', '$0 exec --target vulkan1.2 -- cargo check'],
  async run(options, session) {
    const [name, ...args] = session.trailing;
    if (!name) throw noCommandToRun();
    process.exitCode = await withEnvironment(options, ({ variables }) => {
      // `process.env` is changed in place, because on Windows it treats `Path` and `PATH` as one
      // variable. A plain object copied from it could end up with both.
      Object.assign(process.env, variables);
      return runAttached(name, args);
    });
  },
};
