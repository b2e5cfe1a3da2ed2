// Words the errors for a shader that compiled, but that spirv-val, naga or Dawn then refused. They
// look like rustc's, and `editor-check` takes the place from their `-->` line.
import type { SourceLine } from '../../spirv/debug-info';
import type { Problem } from '../shader-under-check';
import type { RustPlace, RustPlaces } from './rust-places';

export type Explanation = Omit<Problem, 'failure'>;

/** An error lists at most this many further places with the same mistake. */
const MOST_OTHER_PLACES = 3;

export function pointingAt(
  title: string,
  line: SourceLine | undefined,
  notes: string[],
  places: RustPlaces,
): string {
  const arrow = line ? [` --> ${places.show(line)}`] : [];
  return [title, ...arrow, ...notes.map((note) => `  = ${note}`)].join('\n');
}

/** Returns the subject of a sentence about what the code at `place` does. */
export function whoAt({ calls: [called], isExact, statement }: RustPlace): string {
  if (called !== undefined) return `this calls \`${called}\`, which`;
  if (isExact) return 'this';
  return `${statement.line ? 'a library call' : 'the code'} at or after this line`;
}

/** Returns a note that says which library function holds the refused instruction, if one does. */
export function callNote(place: RustPlace | undefined): string[] {
  if (!place || (place.isExact && place.calls.length === 0)) return [];
  return [`${whoAt(place)} has the refused instruction`];
}

export function otherPlaces(others: RustPlace[], places: RustPlaces): string[] {
  const notes = others.slice(0, MOST_OTHER_PLACES).map(({ line, calls: [called] }) => {
    return `also at ${places.show(line)}${called ? `, in \`${called}\`` : ''}`;
  });
  const more = others.length - notes.length;
  return more > 0 ? [...notes, `and in ${more} more ${more > 1 ? 'places' : 'place'}`] : notes;
}
