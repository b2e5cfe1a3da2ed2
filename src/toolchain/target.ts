// The names of SPIR-V targets, and the JSON target spec files that describe them to rustc.
import { join } from 'node:path';
import { targets } from '../../registry/spirv-names.json';
import { RgpuError, nearest } from '../support/errors';
import { readText } from '../support/read';
import { writeAtomically } from '../support/write';
import { TARGET_SPEC_FILES, TARGET_SPEC_KEYS, UNSTABLE_TARGET_SPECS, isWithin } from './features';

const PREFIX = 'spirv-unknown-';
const ENVIRONMENT = /^((vulkan|spv|opengl|opencl|webgpu)\d[\w.-]{0,24}|naga-[a-z]{1,24})$/;

/** Accepts `vulkan1.2` as well as `spirv-unknown-vulkan1.2`, and returns the long form. */
export function parseTarget(text: string): string {
  const environment = text.startsWith(PREFIX) ? text.slice(PREFIX.length) : text;
  if (ENVIRONMENT.test(environment)) return PREFIX + environment;
  const meant = nearestTarget(environment);
  const remedy = meant
    ? `did you mean \`${meant}\`?`
    : 'use vulkan1.2, spv1.3, naga-wgsl or the like:';
  const hint = `${remedy} \`rgpu-toolchain show targets\` lists them`;
  throw new RgpuError('target-invalid', `"${text}" is not a SPIR-V target`, hint, {
    diagnosis: 'unknown-name',
  });
}

/**
 * The known target that `text` is probably a misspelling of, without `spirv-unknown-`. Of equally
 * similar names the newest wins, so that vulkan1.9 suggests vulkan1.4 and not vulkan1.0.
 */
export function nearestTarget(text: string): string | undefined {
  const short = (name: string): string => name.replace(PREFIX, '');
  return short(text) === 'wgsl' ? 'naga-wgsl' : nearest(short(text), targets.map(short).reverse());
}

/** Whether `name` is a SPIR-V target in its long form. */
export function isTargetName(name: string): boolean {
  return name.startsWith(PREFIX) && ENVIRONMENT.test(name.slice(PREFIX.length));
}

export function writesWgsl(target: string): boolean {
  return target === `${PREFIX}naga-wgsl`;
}

/**
 * Whether compiling for `target` gives WGSL and no SPIR-V module. That is so for the WGSL target
 * from Rust-GPU 0.11 on. `release` is the version of Rust-GPU.
 */
export function writesOnlyWgsl(target: string, release: string): boolean {
  return writesWgsl(target) && !/^0\.(\d|10)\./.test(release);
}

/**
 * Returns the text of the target spec file for Rust 1.`minor`. Returns null for an old compiler,
 * which takes the target's name and no file.
 */
export function targetSpec(target: string, minor: number): string | null {
  if (!isWithin(minor, TARGET_SPEC_FILES)) return null;
  const keys = TARGET_SPEC_KEYS.filter((span) => isWithin(minor, span)).flatMap((it) =>
    Object.entries(it.keys),
  );
  keys.push(['env', target.slice(PREFIX.length)], ['llvm-target', target]);
  return `${JSON.stringify(Object.fromEntries(keys.sort(([a], [b]) => (a < b ? -1 : 1))), null, 2)}\n`;
}

/**
 * The value for `--target`: the spec file in `folder`, or for an old compiler the target's name.
 */
export function targetArgument(target: string, minor: number, folder: string): string {
  return isWithin(minor, TARGET_SPEC_FILES) ? join(folder, `${target}.json`) : target;
}

/** Writes the spec file unless it is up to date, and returns the value for `--target`. */
export async function writeTargetSpec(
  target: string,
  minor: number,
  folder: string,
): Promise<string> {
  const spec = targetSpec(target, minor);
  const argument = targetArgument(target, minor, folder);
  if (spec !== null && readText(argument) !== spec) await writeAtomically(argument, spec);
  return argument;
}

export function cargoTargetArguments(argument: string, minor: number): string[] {
  return [
    ...(isWithin(minor, UNSTABLE_TARGET_SPECS) ? ['-Zjson-target-spec'] : []),
    '--target',
    argument,
  ];
}
