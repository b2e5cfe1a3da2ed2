// Finds and runs Dawn, which is Chrome's WebGPU and comes as the npm package `webgpu`. That package
// is over 100 MB, so rgpu-toolchain does not include it, and uses the project's or the user's copy.
import { dirname, join, resolve } from 'node:path';
import { isSea } from 'node:sea';
import * as v from 'valibot';
import { ancestorsOf } from '../../project/manifests';
import type { Context } from '../../support/context';
import { findProgram } from '../../support/environment';
import { RgpuError, excerpt } from '../../support/errors';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { isFile, parseJson } from '../../support/read';

export interface Dawn {
  /** The `node` program that runs Dawn. */
  node: string;
  /** The folder of the package `webgpu`. */
  folder: string;
}

/**
 * This script runs in a Node of its own, because Dawn is native code that may crash, prints to
 * stderr, and keeps its process alive. The `null` backend needs no GPU, and has every feature.
 */
const SCRIPT = `
const { readFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { pathToFileURL } = require('node:url');
async function main() {
  const { folder, modules } = JSON.parse(readFileSync(0, 'utf8'));
  const entry = createRequire(folder).resolve('webgpu');
  const { create } = await import(pathToFileURL(entry));
  globalThis.gpu = create(['backend=null']);
  const adapter = await gpu.requestAdapter();
  const device = await adapter.requestDevice({ requiredFeatures: [...adapter.features] });
  device.pushErrorScope('validation');
  const errors = [];
  for (const code of modules) {
    const { messages } = await device.createShaderModule({ code }).getCompilationInfo();
    const error = messages.find(({ type }) => type === 'error');
    errors.push(error ? { message: error.message, line: error.lineNum } : null);
  }
  process.stdout.write('\\n' + JSON.stringify(errors), () => process.exit(0));
}
main().catch((error) => {
  console.error(error.message);
  process.exit(1);
});`;

const VERDICTS = v.array(v.nullable(v.object({ message: v.string(), line: v.number() })));

/** The folders that may hold the package, in the order in which they are tried. */
async function* moduleFolders(crateDir: string, context: Context): AsyncGenerator<string> {
  const { env, cwd } = context;
  const listed = (list = ''): string[] => list.split(platform.pathDelimiter).filter(Boolean);
  yield* [crateDir, cwd].flatMap(ancestorsOf).map((it) => join(it, 'node_modules'));
  yield* listed(env.NODE_PATH).map((it) => resolve(cwd, it));
  // npm's folder of global programs is usually on PATH. Its packages are in that folder on Windows,
  // and beside it elsewhere. Looking there saves starting npm.
  for (const bin of listed(env.PATH).map((it) => resolve(cwd, it)))
    yield* [join(bin, 'node_modules'), join(dirname(bin), 'lib', 'node_modules')];
  const program = findProgram('npm', env);
  const root = program && (await run({ program, args: ['root', '--global'], env, cwd }, context));
  if (root && root.ok) yield root.stdout.trim();
}

export async function findDawn(crateDir: string, context: Context): Promise<Dawn> {
  // The single executable cannot run a script that it was not built with.
  const node = isSea() ? findProgram('node', context.env) : process.execPath;
  for await (const modules of moduleFolders(crateDir, context)) {
    const folder = join(modules, 'webgpu');
    if (!isFile(join(folder, 'package.json'))) continue;
    if (node !== null) return { node, folder };
    const message = `--validate browser needs Node to run ${folder}, and there is none on PATH`;
    throw new RgpuError('program-missing', message, 'install Node 20 or later');
  }
  const install = 'run `npm install --global webgpu`, or add that package to your project';
  throw new RgpuError(
    'program-missing',
    "--validate browser needs Chrome's shader compiler, which is in the npm package `webgpu`",
    node === null ? `install Node 20 or later, then ${install}` : install,
    { diagnosis: 'dawn-missing' },
  );
}

/** Returns Dawn's first error for each of the WGSL `modules`, or null for one that it accepts. */
export async function askDawn(
  { node, folder }: Dawn,
  modules: string[],
  context: Context,
): Promise<v.InferOutput<typeof VERDICTS>> {
  const input = JSON.stringify({ folder, modules });
  const args = ['--input-type=commonjs', '--eval', SCRIPT];
  // The variable makes an Electron program that uses our library, such as an editor, act as Node.
  const env = { ...context.env, ELECTRON_RUN_AS_NODE: '1' };
  const { stdout, stderr } = await run({ program: node, args, env, input }, context);
  const verdicts = parseJson(stdout.slice(stdout.lastIndexOf('\n') + 1), VERDICTS);
  if (verdicts?.length === modules.length) return verdicts;
  throw new RgpuError(
    'program-missing',
    `Dawn in ${folder} does not run\n${excerpt(stderr, 5)}`.trim(),
    'install the newest `webgpu` package there, or leave `browser` out of --validate',
  );
}
