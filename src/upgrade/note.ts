/** Something that `upgrade` leaves for the user to do or to check. */
export interface UpgradeNote {
  message: string;
  /** Where it applies. `line` is null if it concerns the whole file. */
  places: { path: string; line: number | null }[];
}

export function noteOn(paths: string[], message: string): UpgradeNote {
  return { message, places: [...new Set(paths)].map((path) => ({ path, line: null })) };
}
