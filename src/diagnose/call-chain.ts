// When the backend (Rust-GPU's codegen library) cannot compile something, its error points at the
// innermost function, which is often deep inside `core`. Notes then follow the chain of callers up
// to an entry point. This file finds the user's own line in that chain, and rewrites the error to
// show only that line. It works on the text that rustc rendered, and so keeps rustc's colours.
import { isAbsolute } from 'node:path';
import { stripVTControlCharacters } from 'node:util';

/** A note that says `used by` is about a type or a constant, and the others name a function. */
const CALLER = /^(?: *= )?note: (?:used by |(?:used from within|called by) [^`]*(?:`(.+)`)?)/;
/** The backend puts angle brackets around the names of most files. */
const LOCATION = /^ *--> <?(.+?)>?:(\d+):\d+$/;
const GUTTER = /^ *(\||--> |= )/;

/** The error's own location, or one of the notes about a caller. */
interface Frame {
  /** The function that contains this frame's location. The error's own frame names none. */
  name: string | undefined;
  /** The location and the quoted source, with their colours. Both are missing if the file is. */
  snippet: string[];
}

export interface CallChain {
  /** The lines of the error's message, with their colours. */
  heading: string[];
  /** The error's message on one line, without colours. */
  message: string;
  /** The innermost place in the user's code, or null if the chain names none. */
  use: { file: string; line: number; code: string; snippet: string[] } | null;
  /** The library functions between that place and the error, starting with the one called there. */
  callees: string[];
}

function framesOf(lines: string[]): Frame[] {
  const frames: Frame[] = [{ name: undefined, snippet: [] }];
  for (const line of lines) {
    const caller = CALLER.exec(stripVTControlCharacters(line));
    if (caller) frames.push({ name: caller[1], snippet: [] });
    else if (line !== '') frames.at(-1)?.snippet.push(line);
  }
  return frames;
}

function placeOf({ snippet }: Frame): CallChain['use'] {
  const plain = snippet.map(stripVTControlCharacters);
  const [, file, line] = LOCATION.exec(plain[0] ?? '') ?? [];
  if (file === undefined) return null;
  const code = plain.flatMap((it) => /^ *\d+ \|(.*)/.exec(it)?.[1] ?? []).join('\n');
  // Terminals and editors turn a location into a link only without the angle brackets.
  const linked = snippet.map((it, index) => (index === 0 ? it.replace(`<${file}>`, file) : it));
  return { file, line: Number(line), code, snippet: linked };
}

/**
 * Parses an error of the backend, and returns null for any other diagnostic. cargo names the
 * workspace's files by relative paths, so `isUsers` is asked only about absolute ones.
 */
export function parseCallChain(
  rendered: string,
  isUsers: (file: string) => boolean = () => false,
): CallChain | null {
  const lines = rendered.split('\n');
  const end = lines.findIndex((it) => GUTTER.test(stripVTControlCharacters(it)));
  const frames = end < 0 ? [] : framesOf(lines.slice(end));
  if (frames.length < 2) return null;
  const heading = lines.slice(0, end);
  const message = stripVTControlCharacters(heading.join(' ')).replace(/\s+/g, ' ');
  const places = frames.map(placeOf);
  const index = places.findIndex((it) => it && (!isAbsolute(it.file) || isUsers(it.file)));
  const callees = frames.slice(0, Math.max(index, 0));
  return {
    heading,
    message,
    use: places[index] ?? null,
    callees: callees.flatMap(({ name }) => name ?? []).reverse(),
  };
}

/** Whether an error is one of those that SPIR-V's restrictions on pointers cause. */
export function isAboutPointers(message: string): boolean {
  return /pointer|memcpy|indirect call|const_bitcast/i.test(message);
}

/** Returns the lines of an error that shows only the user's line, and the function called there. */
export function atUsersLine({ heading, use, callees: [callee] }: CallChain): string[] {
  const snippet = use?.snippet ?? [];
  const indent = /^ */.exec(stripVTControlCharacters(snippet[0] ?? ''))?.[0] ?? '';
  const quoted = snippet.filter(
    (it, index) => index < snippet.length - 1 || stripVTControlCharacters(it).trim() !== '|',
  );
  const note = callee === undefined ? [] : [`${indent} = note: inside \`${callee}\``];
  return [...heading, ...quoted, ...note, ''];
}
