// Records what a piece of work learnt from the disk, to tell later whether it would learn the same.
import type { Stats } from 'node:fs';
import { listFolder, listenToReads, realPath, statOf } from './read';

const QUESTIONS = { statOf, listFolder, realPath };

export type Observation = [question: keyof typeof QUESTIONS, path: string, answer: string];

/** A file's content is stood in for by its change time, which no program can set back. */
function describe(answer: Stats | string[] | string | null): string {
  if (answer === null || typeof answer === 'string') return answer ?? '';
  if (Array.isArray(answer)) return answer.join('/');
  const { dev, ino, size, mtimeMs, ctimeMs } = answer;
  return answer.isDirectory() ? 'folder' : `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** `work` must be synchronous, and ask `statOf` about each file before reading it. */
export function observe<T>(work: () => T): { result: T; observations: Observation[] } {
  const observations = new Map<string, Observation>();
  listenToReads((question, path, answer) => {
    const observation: Observation = [question, path, describe(answer)];
    observations.set(observation.join('\0'), observation);
  });
  try {
    return { result: work(), observations: [...observations.values()] };
  } finally {
    listenToReads(null);
  }
}

export function stillHolds([question, path, answer]: Observation): boolean {
  return describe(QUESTIONS[question](path)) === answer;
}
