// Notes remember what only git or cargo could tell, such as the pin of a commit, so that later
// runs need neither. Losing one costs only the asking.
import { readRecord } from '../support/read';
import { shortHash } from '../support/short-hash';
import { area } from './layout';

export const NOTE_FORMAT = 1;

export function notePath(home: string, question: string): string {
  return area(home, 'notes', `${shortHash(question)}.json`);
}

export function readNote<T>(home: string, question: string): T | null {
  const note = readRecord(notePath(home, question));
  return note?.format === NOTE_FORMAT && note.question === question ? (note.answer as T) : null;
}
