// Writes docs/commands.md and docs/errors.md from the program itself. `--check` only compares.
// Usage: write-reference.mjs [--check] [FOLDER]
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { compileFunction } from 'node:vm';
import { build } from 'esbuild';
import * as prettier from 'prettier';
import { fail, inProject } from './release-support.mjs';

/**
 * test/reference.test.ts checks that this list and the next have every variable that src/ names.
 */
const VARIABLES_READ = {
  RGPU_HOME: 'The cache folder. [Its default](cache.md) depends on the platform.',
  RGPU_TOOLCHAIN: 'As `--toolchain`.',
  RGPU_REGISTRY: 'As `--registry`, separated by commas.',
  RGPU_TRUSTED_KEYS: 'As `--trusted-key`, separated by commas.',
  RGPU_PLAIN_BUILD: '`1` acts as `--plain-build`, unless `--no-build` or `--from-file` is given.',
  RGPU_PANIC: 'As `--panic`. It overrides the setting in `Cargo.toml`, and reaches build scripts.',
  RGPU_OFFLINE: '`1` acts as `--offline`.',
  RGPU_YES: '`1` acts as `--yes`.',
  RGPU_ANY_NAME: '`1` accepts a target or capability even if it looks like a typo for a known one.',
  RGPU_DEPENDENCY_CACHE:
    'The size limit for [compiled dependencies](shaders.md#cached-dependencies), or `off`. Default: `2GB`.',
  RUST_MIN_STACK: "rustc's stack in a shader build, in bytes. Default: 32 MiB.",
  RGPU_LOCK_TIMEOUT: 'Seconds to wait for a [lock](cache.md#locks). Default: 14400.',
  RGPU_LOCK_STALE:
    'Seconds after which a lock is taken over if its holder has not refreshed it. Default: 20.',
  RGPU_REGISTRY_TOKEN: 'A bearer token for a [registry](registries.md#trust).',
  RGPU_REGISTRY_TOKEN_HOST: 'The one `HOST[:PORT]` that gets the token.',
  DOCKER_AUTH_CONFIG: "Logins for OCI registries, as in Docker's `config.json`.",
  RGPU_SIGN_PASSWORD: 'The password of the key that `--sign` names.',
  RGPU_HTTP_TIMEOUT: 'Seconds that a server may stay silent. Default: 15.',
  RGPU_HTTP_RETRIES: 'How often a failed request is retried. Default: 4.',
  RUSTGPU_RUSTFLAGS: 'More rustc flags for shaders, separated by spaces.',
  RUSTGPU_CODEGEN_ARGS: 'Arguments for the backend, in place of the `extra-args` setting.',
  RUSTGPU_CARGOFLAGS: 'More cargo flags for shaders, separated by spaces.',
  RUSTGPU_SKIP_TOOLCHAIN_CHECK:
    "If set, the toolchain with the pinned nightly's name is accepted even if its commit differs.",
  CXX: 'The C++ compiler for [building the backend](building.md#the-unity-build).',
  CARGO_BUILD_JOBS: 'The most jobs at once, for Rust and C++ together.',
  NO_COLOR: 'Any value but an empty one turns colours off.',
  CARGO_TERM_COLOR: "`always` keeps rustc's colours in a pipe.",
  CARGO_TARGET_DIR: "The workspace's target folder. Shaders are compiled in `rgpu` inside it.",
  CARGO_CFG_TARGET_ARCH: 'If `spirv`, `build --build-script` builds nothing.',
  CLIPPY_ARGS: "Under `cargo clippy`, what `build --build-script` passes to the shader's clippy.",
  OUT_DIR: 'Where `build --build-script` writes, without `--output-dir`.',
};

const VARIABLES_SET = {
  RGPU_BACKEND: "By `env` and `exec`: the backend's path.",
  RGPU_TARGET: "By `env` and `exec`: the value for rustc's `--target`.",
  RGPU_RUSTFLAGS: 'By `env` and `exec`: what plain rustc needs for SPIR-V, separated by spaces.',
  RGPU_ENCODED_RUSTFLAGS: 'By `env` and `exec`: the same, separated by the byte 0x1F.',
  RGPU_EDITOR_CHECK:
    "By `editor-check`, for the host's check: `build --build-script` then keeps its last outputs if the shader fails.",
  RGPU_MANIFEST: "By `build --build-script`, for `env!`: the manifest's path.",
};

const CHOOSING = ['--package', '--rust-gpu', '--toolchain'];
const COMPILING = ['--package', '--target', '--features', '--capabilities', '--extensions'];
const WRITING = ['--output-dir', '--multimodule', '--bindings', '--debug'];

/** The shared flags that a command's own section repeats, since it is mostly run with them. */
const MAIN_FLAGS = {
  build: [...WRITING, ...COMPILING, '--workspace', '--watch'],
  check: [...COMPILING, '--message-format'],
  clippy: [...COMPILING, '--deny-warnings'],
  watch: [...WRITING, ...COMPILING, '--watch-path', '--format'],
  disassemble: [...COMPILING, '--debug'],
  install: [...CHOOSING, '--git', '--rev', '--tools', '--registry', '--trusted-key', '--no-build'],
  which: CHOOSING,
  resolve: ['--package', '--rust-gpu', '--git', '--rev'],
  env: [...CHOOSING, '--target'],
  exec: [...CHOOSING, '--target'],
  pack: CHOOSING,
  uninstall: ['--rust-gpu', '--toolchain'],
  doctor: ['--package', '--toolchain'],
  'cache-key': CHOOSING,
};

/** The heading under which commander puts a command's own flags. */
const OWN_FLAGS = 'Options:';
const NOTICE = '<!-- Written by `npm run docs`. Edit src/ or scripts/write-reference.mjs. -->';

async function loadSource() {
  const { outputFiles } = await build({
    stdin: {
      // main.ts does not export its table of exit codes, so these exports are appended to its text.
      contents: `${readFileSync(inProject('src/cli/main.ts'), 'utf8')}
        export { ERROR_CODES } from '../support/error-codes';
        export { DIAGNOSES } from '../support/diagnoses';
        export const exitCodes = EXIT_CODES;
        export const program = createProgram(new Session(new AbortController().signal, []));`,
      resolveDir: inProject('src/cli'),
      loader: 'ts',
    },
    bundle: true,
    define: { __dirname: '"."' },
    platform: 'node',
    target: 'node20',
    external: ['undici', 'tar', 'yauzl', 'yazl', './texts'],
    write: false,
  });
  const module = { exports: {} };
  const load = compileFunction(outputFiles[0].text, ['module', 'require']);
  load(module, createRequire(import.meta.url));
  return module.exports;
}

const code = (text) => `\`${text}\``;
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const titleOf = (heading) => heading.replace(/:$/, '');
const anchorOf = (title) =>
  title
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');
const linkTo = (title, text = title) => `[${text}](#${anchorOf(title)})`;

function table(head, rows) {
  if (rows.length === 0) return '';
  const line = (cells) => `| ${cells.map((it) => String(it).replaceAll('|', '\\|')).join(' | ')} |`;
  return [head, head.map(() => '-'), ...rows].map(line).join('\n');
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}

function rowOf(term, { description, argChoices, mandatory }) {
  const choices = argChoices ? ` (${argChoices.map(code).join(', ')})` : '';
  return [code(term), `${description}${choices}${mandatory ? '; required' : ''}`];
}

const flagRows = (options) => options.map((option) => rowOf(option.flags, option));
const headingOf = (option) => option.helpGroupHeading ?? OWN_FLAGS;

/** commander keeps examples only as text after the help. */
function examplesOf(command) {
  let help = '';
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  const lines = help.split('\nExamples:\n')[1]?.trimEnd().replace(/^ +/gm, '');
  return lines ? `\`\`\`sh\n${lines}\n\`\`\`` : '';
}

/** The flags that help shows under a heading of their own, each once. */
function sharedFlags(program) {
  const options = program.commands.flatMap((command) => command.options);
  const distinct = new Map(options.map((it) => [`${headingOf(it)} ${it.flags}`, it]));
  const groups = groupBy([...distinct.values()], headingOf);
  groups.delete(OWN_FLAGS);
  return groups;
}

function mainFlagsOf(command) {
  return (MAIN_FLAGS[command.name()] ?? []).map(
    (flag) =>
      command.options.find(({ long }) => long === flag) ??
      fail(`${command.name()} has no ${flag}`, 'correct MAIN_FLAGS in scripts/write-reference.mjs'),
  );
}

function commandSection(command, shared) {
  const groups = groupBy(command.options, headingOf);
  const taken = [...shared].flatMap(([heading, all]) => {
    const some = groups.get(heading);
    if (!some) return [];
    const only = ` (only ${some.map((option) => code(option.long)).join(', ')})`;
    return `${linkTo(titleOf(heading))}${some.length < all.length ? only : ''}`;
  });
  return [
    `### ${code(command.name())}`,
    code(`rgpu-toolchain ${command.name()} ${command.usage()}`),
    sentence(command.description()),
    table(
      ['Argument', 'Meaning'],
      [
        ...command.registeredArguments.map((it) => rowOf(it.name(), it)),
        ...flagRows([...new Set([...mainFlagsOf(command), ...(groups.get(OWN_FLAGS) ?? [])])]),
      ],
    ),
    taken.length > 0 ? `It also takes these groups of flags: ${taken.join(', ')}.` : '',
    examplesOf(command),
  ];
}

function commandsPage({ program }) {
  const shared = sharedFlags(program);
  const groups = [...groupBy(program.commands, (command) => titleOf(command.helpGroup()))];
  const variableRows = (all) => Object.entries(all).map(([name, it]) => [code(name), it]);
  return [
    '# Commands, flags and variables',
    `\`cargo rgpu COMMAND\` is the same as \`rgpu-toolchain COMMAND\`, and \`help COMMAND\` prints a
command's flags. Results go to stdout, and everything else to stderr. [Errors](errors.md) has the exit codes.`,
    table(
      ['For', 'Commands'],
      groups.map(([title, commands]) => [
        title,
        commands.map((it) => linkTo(it.name(), code(it.name()))).join(', '),
      ]),
    ),
    ...groups.flatMap(([title, commands]) => [
      `## ${title}`,
      ...commands.flatMap((command) => commandSection(command, shared)),
    ]),
    '## Shared flags',
    '### Every command',
    table(['Flag', 'Meaning'], flagRows(program.createHelp().visibleOptions(program))),
    ...[...shared].flatMap(([heading, options]) => [
      `### ${titleOf(heading)}`,
      table(['Flag', 'Meaning'], flagRows(options)),
    ]),
    '## Variables',
    'A flag overrides its variable. [Registries](registries.md#credentials-and-proxies) lists the variables for proxies and Docker.',
    table(['Read', 'Meaning'], variableRows(VARIABLES_READ)),
    table(['Set for [other tools](other-tools.md)', 'Meaning'], variableRows(VARIABLES_SET)),
  ];
}

function errorsPage({ ERROR_CODES, DIAGNOSES, exitCodes }) {
  const exitOf = (name) => (name === 'cancelled' ? '128 + signal' : (exitCodes[name] ?? 1));
  return [
    '# Errors',
    `A failure prints the problem and a hint to stderr. With \`--json\` it also prints
\`{ "error": { "code", "message", "hint" } }\` to stdout, and the library throws an \`RgpuError\` with
the same fields. Codes are stable; messages and hints are not.`,
    `Success exits with 0. \`exec\` passes on its child's exit code, and \`watch\` exits with 0 when
it is stopped.`,
    table(
      ['Code', 'Exit code', 'Meaning'],
      Object.entries(ERROR_CODES).map(([name, meaning]) => [code(name), exitOf(name), meaning]),
    ),
    '## Known causes',
    `When the cause is one of these, the error also has a \`diagnosis\`, which is as stable as its
\`code\`, and the hint gives the command to run or the line to write. The library's warnings and the
findings of \`doctor\` have the same field.`,
    `A build looks for them twice. Before it installs or compiles anything, it refuses what the files
show to be wrong, and warns of what may be. After a failed compile, it reads the compiler's
messages. If those are about a dependency and the cause is known, it prints the first few and
names a log that has them all. Errors in your own code are printed whole.`,
    table(
      ['Diagnosis', 'Usual code', 'Cause', 'Remedy'],
      Object.entries(DIAGNOSES).map(([name, it]) => [
        code(name),
        code(it.fails),
        it.cause,
        it.remedy,
      ]),
    ),
    '### Names that we do not know',
    `\`show targets\`, \`show capabilities\` and \`show extensions\` list the names that Rust-GPU
0.11.0 knows. A target or capability that is within two letters of a listed one is refused as a
typo, unless \`RGPU_ANY_NAME=1\` is set. Any other name gets a warning, and the backend decides.`,
    '## `doctor`',
    `\`doctor\` runs a build's early checks, and lets cargo download the shaders' dependencies. If it
finds no error, it compiles each shader without writing any output, and fails if that fails. It
compiles in the shaders' target folder if there is one, and otherwise in a temporary one.`,
    `It then runs the [check](shaders.md#validating) \`layout\`, and \`wgpu\` if the lockfile has wgpu,
which may first compile naga. A check that cannot be made gives a warning, unless your settings ask
for it.`,
    `It installs no backend or toolchain, so it does not compile while the backend, its \`core\` or \`Cargo.lock\`
is missing, and it says which. It then misses what only the compiler can find, such as a missing
capability.`,
  ];
}

const { values, positionals } = parseArgs({
  options: { check: { type: 'boolean' } },
  allowPositionals: true,
});
const source = await loadSource();
const style = await prettier.resolveConfig(inProject('docs/commands.md'));
const stale = [];
for (const [name, page] of Object.entries({ commands: commandsPage, errors: errorsPage })) {
  const path = join(positionals[0] ?? inProject('docs'), `${name}.md`);
  const text = await prettier.format([NOTICE, ...page(source)].join('\n\n'), {
    ...style,
    parser: 'markdown',
    proseWrap: 'always',
  });
  if (!values.check) writeFileSync(path, text);
  else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) stale.push(path);
}
if (stale.length > 0) fail(`out of date: ${stale.join(', ')}`, 'run `npm run docs`');
