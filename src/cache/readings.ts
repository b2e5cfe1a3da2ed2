// A large workspace takes longer to read than Node takes to start. So a run that writes anyway
// keeps the reading, and the warm path takes it for as long as the disk gives the same answers.
import { join } from 'node:path';
import type { ProjectQuery, ProjectReading } from '../project/project';
import type { Context } from '../support/context';
import { type Observation, stillHolds } from '../support/observe';
import { readRecord } from '../support/read';
import { area, listArea } from './layout';
import { readNote } from './notes';

export interface KeptReading {
  observations: Observation[];
  reading: ProjectReading;
}

/** A reading ends with the program that made it, in case a later one reads better. */
export const PROGRAM_FILE = join(__dirname, 'index.js');

export function readingQuestion(query: ProjectQuery, { env }: Context): string {
  const homes = [env.CARGO_HOME, env.HOME, env.USERPROFILE];
  return `the reading of ${JSON.stringify([query, homes, PROGRAM_FILE])}`;
}

export function keptReading(query: ProjectQuery, context: Context): ProjectReading | null {
  const kept = readNote<KeptReading>(context.home, readingQuestion(query, context));
  return kept?.observations.every(stillHolds) ? kept.reading : null;
}

/** The notes that hold a reading which will never serve again. */
export function outdatedReadings(home: string): string[] {
  return listArea(home, 'notes')
    .map((name) => area(home, 'notes', name))
    .filter((path) => {
      const kept = readRecord(path)?.answer as Partial<KeptReading> | undefined;
      return kept?.observations?.every(stillHolds) === false;
    });
}
