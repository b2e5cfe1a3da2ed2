import { readProject } from '../project/read-project';
import type { Choice } from '../source/choose';
import { withoutCredentials } from '../source/source';
import { type Context, detail } from '../support/context';
import { messageOf } from '../support/errors';
import { observe } from '../support/observe';
import { isFile, statOf } from '../support/read';
import { type KeptReading, PROGRAM_FILE, keptReading, readingQuestion } from './readings';
import { writeNote } from './write-note';

/** Below this much TOML, reading the files is as quick as checking them. */
const LEAST_BYTES = 50_000;

/** A file that changed within one tick of its file system's clock could change again unnoticed. */
function isSettled(path: string): boolean {
  const changedAt = statOf(path)?.ctimeMs ?? Infinity;
  const tickMs = changedAt % 1000 === 0 ? 2000 : 50;
  return Date.now() - changedAt > tickMs;
}

export async function keepReading(choice: Choice, context: Context): Promise<void> {
  const { query } = choice;
  const inputs = choice.reading?.source ? choice.reading.project.inputs : [];
  const bytes = inputs.reduce((total, path) => total + (statOf(path)?.size ?? 0), 0);
  if (bytes < LEAST_BYTES || keptReading(query, context) || !inputs.every(isSettled)) return;
  try {
    const { result: reading, observations } = observe(() =>
      isFile(PROGRAM_FILE) ? readProject(query, context.env) : null,
    );
    if (!reading?.source || String(reading.project.inputs) !== String(inputs)) return;
    const text = JSON.stringify(reading);
    if (withoutCredentials(text) !== text) return;
    const kept: KeptReading = { observations, reading };
    await writeNote(readingQuestion(query, context), kept, context);
  } catch (error) {
    detail(context, `not keeping the reading of the project: ${messageOf(error)}`);
  }
}
