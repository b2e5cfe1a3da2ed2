// Notes remember what only git or cargo could tell, such as the pin of a commit, so that later
// runs need neither. Losing one costs only the asking.
import { type Context, detail } from '../support/context';
import { isDenied } from '../support/errors';
import { shortHash } from '../support/hash';
import { readRecord } from '../support/read';
import { writeAtomically } from '../support/write';
import { area, listArea, prepareCache } from './layout';

const NOTE_FORMAT = 1;

function notePath(home: string, question: string): string {
  return area(home, 'notes', `${shortHash(question)}.json`);
}

export function readNote<T>(home: string, question: string): T | null {
  const note = readRecord(notePath(home, question));
  return note?.format === NOTE_FORMAT && note.question === question ? (note.answer as T) : null;
}

export async function writeNote(question: string, answer: object, context: Context): Promise<void> {
  if (JSON.stringify(readNote(context.home, question)) === JSON.stringify(answer)) return;
  try {
    await prepareCache(context.home);
    const note = JSON.stringify({ format: NOTE_FORMAT, question, answer });
    await writeAtomically(notePath(context.home, question), note);
  } catch (error) {
    if (!isDenied(error)) throw error;
    detail(context, `the cache is read-only, so it will not remember ${question}`);
  }
}

/** Earlier releases also kept what they had read of a project here. Nothing uses that now. */
export function obsoleteNotes(home: string): string[] {
  return listArea(home, 'notes')
    .map((name) => area(home, 'notes', name))
    .filter((path) => String(readRecord(path)?.question).startsWith('the reading of '));
}
