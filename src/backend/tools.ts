// A backend needs SPIRV-Tools: either their programs on PATH, or a C++ compiler to build them with.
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

/**
 * The name of the C++ compiler that the `cc` crate would run, if that program is missing. Null when
 * it is there, and on Windows, where MSVC is not found through PATH.
 */
export function missingCxxCompiler(host: string | null, { env }: Context): string | null {
  const ofHost = host === null ? [] : [`CXX_${host}`, `CXX_${host.replaceAll('-', '_')}`];
  const variables = [...ofHost, 'HOST_CXX', 'CXX'];
  const named = variables.map((name) => env[name]?.trim()).find(Boolean);
  if (named !== undefined && isFile(named)) return null;
  // The variable may hold several words, as in `ccache g++ -m64`. The first is the program.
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
