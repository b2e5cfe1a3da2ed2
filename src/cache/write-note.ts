import { type Context, detail } from '../support/context';
import { isDenied } from '../support/errors';
import { writeAtomically } from '../support/write';
import { NOTE_FORMAT, notePath, readNote } from './notes';
import { prepareCache } from './prepare';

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
