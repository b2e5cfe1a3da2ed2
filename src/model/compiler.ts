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
