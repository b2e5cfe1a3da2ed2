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
