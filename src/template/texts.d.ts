// scripts/build.mjs generates this module from the files in projects/.

/** The text of each file, keyed by its path within projects/ with forward slashes. */
export declare const TEXTS: Record<string, string>;
