// Recognises everyday Rust that a shader cannot use, and says what to write instead. SPIR-V has no
// pointer arithmetic and no function pointers. The errors of the backend (Rust-GPU's codegen
// library) name those causes, but not the construct that needed them.
import { type CallChain, isAboutPointers } from './call-chain';

/**
 * A construct is recognised if any of its patterns matches. `callee` and `code` are tried only for
 * an error about pointers.
 */
interface Construct {
  /** Matches the message of the backend's error. */
  message?: RegExp;
  /** Matches one of the library functions between the user's line and the error. */
  callee?: RegExp;
  /** Matches the user's line. */
  code?: RegExp;
  instead: string;
}

const BY_INDEX = 'loop over indices: `for i in 0..values.len() { … values[i] … }`';
const WITH_LENGTH = 'test the index and then use it: `if i < values.len() { … values[i] … }`';

/**
 * The first match wins. The compiler's own words come before the patterns for the user's line, since
 * one line may hold several constructs.
 */
const CONSTRUCTS: Construct[] = [
  {
    message: /saturating_sub is not implemented/,
    instead: 'write `a.max(b) - b` for an unsigned `a.saturating_sub(b)`',
  },
  {
    message: /saturating_add is not implemented/,
    instead: 'write `a + b.min(u32::MAX - a)` for an unsigned `a.saturating_add(b)`',
  },
  {
    message: /checked mul is not supported/,
    instead: 'multiply with `*`, after testing `b == 0 || a <= u32::MAX / b`',
  },
  {
    message: /indirect calls are not supported|function pointer types|to `\*struct dyn /,
    instead: 'call each function by name in an `if` or `match`, or take an `impl Trait`',
  },
  {
    message: /from `\*struct .*discriminant.*` to `\*u8`/,
    instead: 'replace the enum, and any `Option` around it, by a struct with a field `kind: u32`',
  },
  {
    callee: /Range\w*(<usize>)? as core::slice::index::SliceIndex|\]>::split_at/,
    instead: 'index the whole slice, as `values[start + i]`, without taking a part of it',
  },
  {
    callee: /\]>::swap$/,
    instead: 'swap by value: `(values[i], values[j]) = (values[j], values[i])`',
  },
  { callee: /(slice|array)::iter::|\]>::(iter|iter_mut|fill|copy_from_slice)$/, instead: BY_INDEX },
  { callee: /Option<&|\]>::(first|last)(_mut)?$/, instead: WITH_LENGTH },
  { code: /\.(iter|iter_mut|copy_from_slice)\(/, instead: BY_INDEX },
  { code: /\.(get|first|last)(_mut)?\(/, instead: WITH_LENGTH },
  {
    message: /from `\*\[.+; \d+\]` to `\*\[/,
    instead: 'keep the array an array: take `&[T; N]` with a `const N: usize`, and not `&[T]`',
  },
  { code: /\bfor\b.+\bin\b(?!.*\.\.)/, instead: BY_INDEX },
  {
    code: /\b(Some|None|Option)\b/,
    instead: 'put a plain value or an index into an `Option`, and not a reference',
  },
];

/** Returns what to write instead, given the errors that point at one line of the user's code. */
export function insteadOf(chains: CallChain[]): string | undefined {
  const matches = (construct: Construct, { message, callees, use }: CallChain): boolean =>
    Boolean(construct.message?.test(message)) ||
    (isAboutPointers(message) &&
      (callees.some((it) => construct.callee?.test(it)) ||
        Boolean(construct.code?.test(use?.code ?? ''))));
  return CONSTRUCTS.find((it) => chains.some((chain) => matches(it, chain)))?.instead;
}
