// A world that no build has touched yet, and ways to see what a build does in it.
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { TestContext } from 'vitest';
import type { RunOptions, Sandbox } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';
import type { Build } from './releases';

export const TARGET = 'spirv-unknown-vulkan1.2';

/** Leaves neither a cache nor a slot, as on another machine with the same toolchain. */
export function forgetInstalls(box: Sandbox) {
  const rustlib = join(box.toolchain, 'lib', 'rustlib');
  const slots = readdirSync(rustlib).map((host) => join(rustlib, host, 'codegen-backends'));
  for (const folder of [box.home, ...slots]) rmSync(folder, { recursive: true, force: true });
}

/** The crate `shader`, the stand-in backend's source, and a cargo that fakes only SPIR-V builds. */
export async function untouchedBox(context: TestContext) {
  const { box, calls } = await shaderBox(context);
  forgetInstalls(box);
  return { box, calls };
}

/** Writes NAME.key and NAME.pub, and returns the path of the latter. */
export async function makeKeys(box: Sandbox, name: string) {
  await box.program('minisign', ['-G', '-W', '-s', `${name}.key`, '-p', `${name}.pub`]);
  return box.path(`${name}.pub`);
}

/** Runs with `--json`, and also says what the kernel saw it and all its children start and reach. */
export async function traced(box: Sandbox, args: string[], options: RunOptions = {}) {
  const log = box.path('trace');
  const strace = 'strace -f -qq --seccomp-bpf -s 200 -e trace=execve,connect -o'.split(' ');
  const report = await box.json(args, { ...options, under: [...strace, log] });
  const text = readFileSync(log, 'utf8');
  // The first is Node itself.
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

/** Each file with its inode, time and digest, so that one written anew differs, even if equal. */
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
