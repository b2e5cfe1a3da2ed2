// Identifies a Rust compiler, and describes the nightly that a Rust-GPU revision requires.

/** A compiler's identity, which is read from its rustc_driver dylib without running rustc. */
export interface Compiler {
  /** The version line, as `rustc -V` prints it. */
  version: string;
  /** The file name of the rustc_driver dylib, which differs between two builds of one version. */
  driver: string;
  /** That dylib's file format and the format's code for the processor: `elf-62` is x86-64 ELF. */
  machine: string;
}

/** Returns the release: `1.96.0-nightly` for `rustc 1.96.0-nightly (02c7f9bec 2026-04-10)`. */
export function releaseOf(compiler: Pick<Compiler, 'version'>): string {
  return compiler.version.split(' ')[1] ?? '';
}

/** Returns the minor version: 96 for Rust 1.96, whether or not it is a nightly. */
export function minorOf(compiler: Pick<Compiler, 'version'>): number {
  return Number(releaseOf(compiler).split('.')[1]);
}

export function isNightly(compiler: Compiler): boolean {
  return /-(nightly|dev)$/.test(releaseOf(compiler));
}

export function isSameCompiler(a: Compiler, b: Compiler): boolean {
  return a.version === b.version && a.driver === b.driver && a.machine === b.machine;
}

/** The nightly toolchain that a Rust-GPU revision pins, and needs in order to compile. */
export interface Pin {
  channel: string;
  /** The commit of rustc, or null for the oldest Rust-GPU revisions, which do not name one. */
  commit: string | null;
  components: string[];
  /** Where this requirement was read: a file of Rust-GPU, or our list of its releases. */
  from: string;
}

/**
 * Whether a toolchain is the pinned nightly. Commits are compared instead of dates, because the
 * date that rustc prints is usually a day earlier than the one in its channel's name.
 */
export function satisfiesPin(
  toolchain: { name: string | null; compiler: Compiler },
  pin: Pin,
): boolean {
  if (pin.commit === null) return toolchain.name?.startsWith(pin.channel) ?? false;
  const commit = /\(([0-9a-f]{7,40}) /.exec(toolchain.compiler.version)?.[1];
  return commit !== undefined && pin.commit.startsWith(commit);
}

export function isChannelName(name: string): boolean {
  return /^\w[\w.-]*$/.test(name);
}

/**
 * Whether a channel always means the same compiler, as a dated nightly does and `stable` does not.
 */
export function isFixedChannel(name: string): boolean {
  return /^(nightly-\d{4}-\d\d-\d\d|\d+\.\d+\.\d+)/.test(name);
}

const RELEASE_CYCLE_MS = 42 * 24 * 3600_000;
const FIRST_NIGHTLY_OF_1_71 = Date.parse('2023-04-14');

/** The nightly's version number is raised at some point in the first days of each release cycle. */
const CHANGE_OVER_MS = 3 * 24 * 3600_000;

/**
 * Estimates the Rust minor version of a dated nightly, which need not be installed. Returns null
 * for other channels. A nightly from the first days of a six-week release cycle may have the new
 * version or still the previous one, and `inDoubt` says which of the two to return.
 */
export function minorOfChannel(
  channel: string,
  inDoubt: 'newer' | 'older' = 'newer',
): number | null {
  const date = Date.parse(/^nightly-(\d{4}-\d\d-\d\d)$/.exec(channel)?.[1] ?? '');
  if (Number.isNaN(date)) return null;
  const start = FIRST_NIGHTLY_OF_1_71 + (inDoubt === 'older' ? CHANGE_OVER_MS : 0);
  return 71 + Math.floor((date - start) / RELEASE_CYCLE_MS);
}
