// Which compiler a toolchain holds, and which one a Rust-GPU revision pins.

/** What tells compilers apart. It is read from the driver dylib, without starting anything. */
export interface Compiler {
  /** As `rustc -V` prints it. */
  version: string;
  /** The driver's file name, which differs between two builds of one version. */
  driver: string;
  /** The driver's file format and processor, such as `elf-62`. */
  machine: string;
}

/** `1.96.0-nightly` of `rustc 1.96.0-nightly (02c7f9bec 2026-04-10)`. */
export function releaseOf(compiler: Pick<Compiler, 'version'>): string {
  return compiler.version.split(' ')[1] ?? '';
}

/** 96 for Rust 1.96, nightly or not. */
export function minorOf(compiler: Pick<Compiler, 'version'>): number {
  return Number(releaseOf(compiler).split('.')[1]);
}

export function isNightly(compiler: Compiler): boolean {
  return /-(nightly|dev)$/.test(releaseOf(compiler));
}

export function isSameCompiler(a: Compiler, b: Compiler): boolean {
  return a.version === b.version && a.driver === b.driver && a.machine === b.machine;
}

/** The nightly that a Rust-GPU revision needs. */
export interface Pin {
  channel: string;
  /** rustc's commit. The oldest revisions name none. */
  commit: string | null;
  components: string[];
  /** Where it was read. */
  from: string;
}

/** By commit, because rustc's own date is a day before its channel's. */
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

/** Dated nightlies and numbered releases never change, unlike `stable` or a folder. */
export function isFixedChannel(name: string): boolean {
  return /^(nightly-\d{4}-\d\d-\d\d|\d+\.\d+\.\d+)/.test(name);
}

const RELEASE_CYCLE_MS = 42 * 24 * 3600_000;
const FIRST_NIGHTLY_OF_1_71 = Date.parse('2023-04-14');

/** The version changes on one of the days after the cycle's start. */
const CHANGE_OVER_MS = 3 * 24 * 3600_000;

/** The Rust minor version of a channel that may not be installed. Some days leave it in doubt. */
export function minorOfChannel(
  channel: string,
  inDoubt: 'newer' | 'older' = 'newer',
): number | null {
  const date = Date.parse(/^nightly-(\d{4}-\d\d-\d\d)$/.exec(channel)?.[1] ?? '');
  if (Number.isNaN(date)) return null;
  const start = FIRST_NIGHTLY_OF_1_71 + (inDoubt === 'older' ? CHANGE_OVER_MS : 0);
  return 71 + Math.floor((date - start) / RELEASE_CYCLE_MS);
}
