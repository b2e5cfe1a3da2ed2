// Sandboxes in which nothing is installed yet, and ways to observe what a release or today's build
// does in them.
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { TestContext } from 'vitest';
import type { RunOptions, Sandbox } from '../support/sandbox';
import { writeScript } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { STAND_IN_VERSION, emptyCrate, standInCrate } from '../support/stand-in';
import type { Build } from './releases';

export const TARGET = 'spirv-unknown-vulkan1.2';

/** Removes the cache and the sysroot copy, as on another machine with the same toolchain. */
export function forgetInstalls(box: Sandbox) {
  const rustlib = join(box.toolchain, 'lib', 'rustlib');
  const copies = readdirSync(rustlib).map((host) => join(rustlib, host, 'codegen-backends'));
  for (const folder of [box.home, ...copies]) rmSync(folder, { recursive: true, force: true });
}

/**
 * A sandbox with the crate `shader`, the stand-in backend's source, and a cargo that fakes SPIR-V
 * builds.
 */
export async function untouchedBox(context: TestContext) {
  const { box, calls } = await shaderBox(context);
  forgetInstalls(box);
  return { box, calls };
}

/**
 * Publishes a stand-in backend that depends on a spirv-tools-sys which `build` can compile as a
 * library, although its C++ files are empty. Returns a function that counts the files compiled.
 */
export function publishBackendWithCxx(box: Sandbox, build: Build) {
  const version = '0.13.3';
  const table = JSON.parse(readFileSync(join(build.root, 'registry', 'spirv-tools.json'), 'utf8'));
  const { checksum, units } = table.versions[version];
  const sources = units.flatMap(({ folder, sources }) =>
    sources.flatMap((line) => line.split(' ')).map((name) => [`${folder}/${name}.cpp`, '']),
  );
  box.write(
    {
      ...Object.fromEntries(sources),
      ...emptyCrate('spirv-tools-sys', version, 'links = "spirv-tools"'),
      'build.rs': 'fn main() {}',
      '.cargo-checksum.json': JSON.stringify({ files: {}, package: checksum }),
    },
    'crates/spirv-tools-sys',
  );
  const files = standInCrate({ dependencies: 'spirv-tools-sys = "*"', lockfile: false });
  box.cargo(box.write(files, 'backend'), 'generate-lockfile');
  const lockfile = readFileSync(box.path('backend', 'Cargo.lock'));
  box.publishCrate('rustc_codegen_spirv', STAND_IN_VERSION, { ...files, 'Cargo.lock': lockfile });

  const log = join(box.write({ 'cxx.log': '' }), 'cxx.log');
  const script = `case " $* " in *" -c "*) echo >> '${log}' ;; esac\nexec c++ "$@"`;
  box.env.CXX = writeScript(box.path('cxx'), script);
  return () => readFileSync(log).length;
}

/** Writes NAME.key and NAME.pub, and returns the path of the latter. */
export async function makeKeys(box: Sandbox, name: string) {
  await box.program('minisign', ['-G', '-W', '-s', `${name}.key`, '-p', `${name}.pub`]);
  return box.path(`${name}.pub`);
}

/**
 * Runs with `--json` under strace, and also returns the programs started and the connections made.
 */
export async function traced(box: Sandbox, args: string[], options: RunOptions = {}) {
  const log = box.path('trace');
  const strace = 'strace -f -qq --seccomp-bpf -s 200 -e trace=execve,connect -o'.split(' ');
  const report = await box.json(args, { ...options, under: [...strace, log] });
  const text = readFileSync(log, 'utf8');
  // The first program that is started is Node itself.
  const started = [...text.matchAll(/execve\("(.*?)", \[(.*)\]/g)].slice(1);
  return {
    report,
    commands: started.map(([, path, argv]) =>
      [basename(path!), ...argv!.replaceAll('"', '').split(', ').slice(1)].join(' '),
    ),
    connections: text.match(/connect\(.*AF_INET.*/g) ?? [],
  };
}

export function compilations(commands: string[]) {
  return commands.filter((it) => /^cargo (build|rustc|check)\b|^rustc .*--emit/.test(it));
}

export function digestOf(file: string) {
  return createHash('sha256').update(readFileSync(file)).digest('hex');
}

/**
 * Lists files with inode, time and digest, so that even rewriting a file with the same bytes shows.
 */
export function filesIn(...folders: string[]) {
  return folders.flatMap((folder) =>
    (readdirSync(folder, { recursive: true }) as string[]).sort().flatMap((name) => {
      const path = join(folder, name);
      const stats = statSync(path);
      return stats.isFile() ? `${path} ${stats.ino} ${stats.mtimeMs} ${digestOf(path)}` : [];
    }),
  );
}

export function captures(text: string, pattern: RegExp) {
  return [...text.matchAll(pattern)].map((match) => match[1]!);
}

export function missingFrom(present: string[], wanted: string[]) {
  return [...new Set(wanted)].filter((it) => !present.includes(it));
}

/** The text of a build's own bundles. */
export function codeOf({ cli }: Build) {
  return readdirSync(dirname(cli))
    .filter((name) => /\.c?js$/.test(name))
    .map((name) => readFileSync(join(dirname(cli), name), 'utf8'))
    .join('\n');
}
