// scripts/build.mjs makes this module of the files in projects/.

/** By their paths there, with forward slashes. */
export declare const TEXTS: Record<string, string>;
