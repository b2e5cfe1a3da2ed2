import type { Tools } from '../model/backend-id';
import type { BackendOptions } from '../options';
import type { Context } from '../support/context';
import { findProgram } from '../support/environment';
import { RgpuError } from '../support/errors';
import { platform } from '../support/platform';
import { isFile } from '../support/read';

export const SPIRV_TOOLS_ADVICE =
  'install SPIRV-Tools (on Debian, `apt-get install spirv-tools`), or use --tools compiled';

export function hasSpirvTools(context: Context): boolean {
  return ['spirv-opt', 'spirv-val'].every((name) => findProgram(name, context.env) !== null);
}

/** The kinds of backend that serve, best first. A new one is of the first kind. */
export function acceptableTools({ tools }: BackendOptions, context: Context): [Tools, ...Tools[]] {
  if (tools === undefined) return ['compiled', 'installed'];
  if (tools === 'auto') return [hasSpirvTools(context) ? 'installed' : 'compiled'];
  if (tools === 'compiled' || tools === 'installed') return [tools];
  const message = `"${String(tools)}" is no kind of tools`;
  throw new RgpuError('usage', message, 'choose compiled, installed or auto');
}

/** Looks where the `cc` crate will. Null when there is one, or the platform does not say. */
export function missingCxxCompiler(host: string | null, { env }: Context): string | null {
  const variables = [`CXX_${host}`, `CXX_${host?.replaceAll('-', '_')}`, 'HOST_CXX', 'CXX'];
  const named = variables.map((name) => env[name]?.trim()).find(Boolean);
  if (named !== undefined && isFile(named)) return null;
  // The variable may hold a wrapper and flags.
  const wanted = named?.split(/\s+/).slice(0, 1) ?? platform.cxxCompilers;
  return wanted.find((program) => !isFile(program) && findProgram(program, env) === null) ?? null;
}

export function requireCxxCompiler(host: string, context: Context): void {
  const missing = missingCxxCompiler(host, context);
  if (missing === null) return;
  throw new RgpuError(
    'no-cxx-compiler',
    `compiling SPIRV-Tools needs a C++ compiler, and ${missing} is not there`,
    `${platform.cxxAdvice}, or install SPIRV-Tools and pass --tools installed`,
  );
}
