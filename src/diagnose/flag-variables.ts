// Traces a flag that rustc or cargo has refused to the environment variable that holds it. Their own
// errors do not say where a flag came from.
import type { Context } from '../support/context';
import type { Problem } from './shader-under-check';

/** These match the refusals of each variable's flags. The first group is the flag's name. */
const REFUSALS = {
  RUSTGPU_RUSTFLAGS:
    /(?:(?:unknown|for) (?:codegen|unstable) option:?|Unrecognized option:) [`'](.+?)[`']/,
  RUSTGPU_CARGOFLAGS:
    /error: (?:unexpected argument|Found argument|unknown `-Z` flag specified:) '?([^\s']+)/,
};

export function refusedFlag(output: string, { env }: Context): Omit<Problem, 'failure'> | null {
  for (const [variable, pattern] of Object.entries(REFUSALS)) {
    const name = pattern.exec(output)?.[1];
    const flag = name && env[variable]?.split(/\s+/).find((it) => it.includes(name));
    if (!flag) continue;
    const reason = output.split('\n').find((line) => pattern.test(line)) ?? '';
    return {
      diagnosis: 'unknown-flag',
      message: `\`${flag}\` in ${variable} was refused\n  ${reason.trim()}`,
      hint: `correct that flag, or remove it from ${variable}`,
    };
  }
  return null;
}
