// A note is a small JSON file in the cache. It saves an answer that took git or cargo to find, such
// as the nightly that a Rust-GPU commit needs, so that later runs need neither program. If a note
// is lost, the question is simply asked again.
import * as v from 'valibot';
import { type Context, detail } from '../support/context';
import { isDenied } from '../support/errors';
import { shortHash } from '../support/hash';
import { readJson } from '../support/read';
import { writeAtomically } from '../support/write';
import { area, listArea, prepareCache } from './layout';

const NOTE_FORMAT = 1;

function notePath(home: string, question: string): string {
  return area(home, 'notes', `${shortHash(question)}.json`);
}

/** The saved answer to `question`. Null when there is none that fits the schema `answer`. */
export function readNote<T>(
  home: string,
  question: string,
  answer: v.GenericSchema<unknown, T>,
): T | null {
  const note = v.object({ format: v.literal(NOTE_FORMAT), question: v.literal(question), answer });
  return readJson(notePath(home, question), note)?.answer ?? null;
}

export async function writeNote(question: string, answer: object, context: Context): Promise<void> {
  const saved = readNote(context.home, question, v.unknown());
  if (JSON.stringify(saved) === JSON.stringify(answer)) return;
  try {
    await prepareCache(context.home);
    const note = JSON.stringify({ format: NOTE_FORMAT, question, answer });
    await writeAtomically(notePath(context.home, question), note);
  } catch (error) {
    if (!isDenied(error)) throw error;
    detail(context, `the cache is read-only, so it will not remember ${question}`);
  }
}

/**
 * The paths of the notes in which older releases of rgpu-toolchain save a project's parsed
 * Cargo.toml files. This release never uses those, so the command `prune` removes them.
 */
export function obsoleteNotes(home: string): string[] {
  const obsolete = v.object({ question: v.pipe(v.string(), v.startsWith('the reading of ')) });
  return listArea(home, 'notes')
    .map((name) => area(home, 'notes', name))
    .filter((path) => readJson(path, obsolete) !== null);
}
