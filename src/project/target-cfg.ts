// Decides whether a `[target.….dependencies]` table applies when compiling for SPIR-V.

/**
 * Whether a condition holds for SPIR-V. It is null if that differs between builds, as it does for
 * `target_env` or a user's `--cfg`.
 */
type Verdict = boolean | null;

const TOKEN = /"[^"]*"|\w+|\S/g;
const MAX_TOKENS = 1000;
const FLAGS = new Map([
  ['true', true],
  ['false', false],
  ['unix', false],
  ['windows', false],
]);
/** The values that each cfg key can have on SPIR-V. `target_os` depends on the Rust version. */
const VALUES = new Map([
  ['target_arch', ['spirv']],
  ['target_os', ['none', 'unknown']],
  ['target_family', []],
  ['target_vendor', ['unknown']],
  ['target_pointer_width', ['32']],
  ['target_endian', ['little']],
]);

function hasValue(key: string, value: string): Verdict {
  if (key === 'target_env') return /^(vulkan|spv|open[gc]l|webgpu|wgsl|naga)/.test(value) && null;
  const possible = VALUES.get(key);
  if (!possible) return null;
  return possible.includes(value) && (possible.length === 1 || null);
}

/** Evaluates and consumes one cfg expression. `tokens` is reversed, so `pop` gives the next one. */
function evaluate(tokens: string[]): Verdict {
  const name = tokens.pop() ?? '';
  if (tokens.at(-1) === '=') {
    tokens.pop();
    return hasValue(name, tokens.pop()?.slice(1, -1) ?? '');
  }
  if (tokens.at(-1) !== '(') return FLAGS.get(name) ?? null;
  tokens.pop();
  const operands: Verdict[] = [];
  while (tokens.length > 0 && tokens.at(-1) !== ')') {
    operands.push(evaluate(tokens));
    if (tokens.at(-1) === ',') tokens.pop();
  }
  tokens.pop();
  const decisive = name === 'any';
  const unlessDecided = operands.includes(null) ? null : !decisive;
  const verdict = operands.includes(decisive) ? decisive : unlessDecided;
  return name === 'not' && verdict !== null ? !verdict : verdict;
}

export function appliesToSpirv(target: string | null): Verdict {
  if (target === null) return true;
  if (!target.startsWith('cfg(')) return target.startsWith('spirv-') && null;
  const tokens = target.match(TOKEN) ?? [];
  return tokens.length > MAX_TOKENS ? null : evaluate(tokens.reverse());
}
