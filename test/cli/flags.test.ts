// Tests how the command line becomes the library's options, and the help that describes it.
import { resolve } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { SCHEMAS } from '../../src/api/options';
import { addFlags } from '../../src/cli/flags';
import { createProgram } from '../../src/cli/program';
import { Session } from '../../src/cli/session';
import { COMPILE_FLAGS, toBuildOptions } from '../../src/cli/shared-flags';
import { sandbox } from '../support/sandbox';

const newSession = () => new Session(new AbortController().signal, []);

function parseBuildFlags(line: string) {
  const command = new Command().exitOverride().configureOutput({ outputError: () => undefined });
  const readOptions = addFlags(command, COMPILE_FLAGS);
  command.action(() => undefined).parse(line.split(' ').filter(Boolean), { from: 'user' });
  return readOptions();
}

test.for([
  // A flag that is left out gives no value, so that the crate's own setting applies.
  ['', {}],
  ['shaders --multimodule -j 2', { dir: 'shaders', multimodule: true, jobs: 2 }],
  ['--shader-crate shaders --rebuild-codegen', { dir: 'shaders', rebuild: true }],
  ['--debug --no-default-features', { release: false, defaultFeatures: false }],
  ['--no-build --no-dependency-cache', { noBuild: true, dependencyCache: false }],
  ['--relax-block-layout false', { relaxBlockLayout: false }],
  ['--capabilities Int8,Int16 --capabilities Int64', { capabilities: ['Int8', 'Int16', 'Int64'] }],
  ['-p sky -p sea --registry a,b', { package: ['sky', 'sea'], registries: ['a,b'] }],
  ['--target-dir out', { targetDirPath: resolve('out') }],
  ['--no-clear-target --force-overwrite-lockfiles-v4-to-v3', {}],
] as const)('the flags "%s" give their options and no others', ([line, options]) => {
  expect(parseBuildFlags(line)).toEqual(options);
});

test.for(['sky --shader-crate sea', '--debug --release', '--git a --spirv-builder-source b'])(
  '"%s" is refused, because both set one option',
  (line) => expect(() => parseBuildFlags(line)).toThrow(/ and .* exclude each other/),
);

test('every flag of build leads to an option that the library takes', () => {
  const names = COMPILE_FLAGS.flatMap(({ optionName }) => optionName ?? []);
  const flags = Object.fromEntries(names.map((name) => [name, undefined]));
  const options = Object.keys(toBuildOptions(flags, newSession()));
  expect(options).toContain('outputDir');
  expect(options.filter((name) => !(name in SCHEMAS.build))).toEqual([]);
});

test('every command has help with an example, within 80 columns', () => {
  const program = createProgram(newSession());
  for (const command of [program, ...program.commands]) {
    let help = '';
    command
      .configureOutput({ writeOut: (text) => (help += text), getOutHelpWidth: () => 80 })
      .outputHelp();
    expect(help, command.name()).toMatch(/Examples:\n.*rgpu-toolchain /);
    expect(help.split('\n').filter((line) => line.length > 80)).toEqual([]);
  }
});

test.for([
  [['instal'], /did you mean install\?/],
  [['build', '--multimodul'], /did you mean --multimodule\?/],
  [['which', 'a', 'b'], /help which/],
  [['install', '--tools', 'some'], /help install/],
  [['install', '--toolchain', ''], /help install/],
  [['install', '--no-build', '--from-source'], /one of them/],
  [[], /help/],
])('%j is wrong usage', async ([args, hint]) => {
  expect(await sandbox().failure(args)).toMatchObject({
    status: 2,
    code: 'usage',
    hint: expect.stringMatching(hint),
  });
});
