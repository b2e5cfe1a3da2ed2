// The command that starts a project.
import { relative } from 'node:path';
import { NEW_OPTIONS } from '../../api/options';
import { type NewOptions, type NewProject, newProject } from '../../index';
import { flag, option, string } from '../../model/option';
import { platform } from '../../support/platform';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { table } from '../format';
import { quotePowerShell, quoteSh } from '../shells';

function cdCommand(dir: string): string {
  const relativePath = relative('.', dir);
  if (relativePath === '') return '';
  const path = relativePath.startsWith('..') ? dir : relativePath.replace(/^[-+]/, './$&');
  if (/^[\w./-]+$/.test(path)) return `  cd ${path}\n`;
  return `  cd ${platform.name === 'windows' ? quotePowerShell(path) : quoteSh(path)}\n`;
}

function nextSteps({ dir, name, template, rustGpu }: NewProject): string {
  const steps = [
    ['rgpu-toolchain install', '# gets the shader compiler; slow only once'],
    [
      'cargo run',
      template === 'graphics' ? '# opens a window' : '# checks the GPU against the CPU',
    ],
    ['cargo run -- --png out.png', template === 'graphics' ? '# draws into a file instead' : null],
  ];
  return `Wrote ${name}, a ${template} project on Rust-GPU ${rustGpu}.
Its shader is in shader/src/lib.rs. To run it:

${cdCommand(dir)}${table(steps, '  ')}`;
}

export const newCommand: CommandDefinition<NewOptions & { dir: string }> = {
  name: 'new',
  description: 'Write a project with a shader and a program that runs it',
  flags: flagsOf({ dir: option(string, flag('<DIR>', 'a new or empty folder')), ...NEW_OPTIONS }),
  examples: ['$0 new julia', '$0 new collatz --template compute'],
  async run({ dir, ...options }, session) {
    const project = await newProject(dir, options);
    session.summarise(project, nextSteps(project));
  },
};
