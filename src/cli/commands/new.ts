// The command that starts a project.
import { relative } from 'node:path';
import { type Command, Option } from 'commander';
import { type NewOptions, type NewProject, newProject } from '../../index';
import { platform } from '../../support/platform';
import { TEMPLATES, TEMPLATE_RELEASES } from '../../template/choices';
import { examples, nonEmpty } from '../flags';
import { table } from '../format';
import type { Session } from '../session';
import { quotePowerShell, quoteSh } from '../shells';

function changeFolder(dir: string): string {
  const way = relative('.', dir);
  if (way === '') return '';
  const path = way.startsWith('..') ? dir : way.replace(/^[-+]/, './$&');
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

${changeFolder(dir)}${table(steps, '  ')}`;
}

export function addNew(program: Command, session: Session): void {
  const command = program
    .command('new')
    .description('Write a project with a shader and a program that runs it')
    .argument('<DIR>', 'a new or empty folder', nonEmpty)
    .addOption(new Option('--template <NAME>', `default: ${TEMPLATES[0]}`).choices(TEMPLATES))
    .option('--rust-gpu <VERSION>', `default: ${TEMPLATE_RELEASES[0]}`, nonEmpty)
    .action(async (dir: string, flags: Pick<NewOptions, 'template' | 'rustGpu'>) => {
      const project = await newProject(dir, { ...session.options, ...flags });
      session.summarise(project, nextSteps(project));
    });
  examples(command, '$0 new julia', '$0 new collatz --template compute');
}
