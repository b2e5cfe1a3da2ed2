// Compiling a backend means compiling Rust crates with cargo and, often at the same time, the C++
// of SPIRV-Tools. This file reports the progress of both as one line, with an estimate of the time
// left.
import type { Context, ProgressEvent } from '../../support/context';
import type { UnitProgress } from '../spirv-tools/compile-units';

type Progress = Extract<ProgressEvent, { type: 'progress' }>;

/**
 * The CPU seconds that each part of building Rust-GPU 0.11.0 took on the machine that runs our
 * benchmarks. `unityBuild` is the C++. The last crate is the backend's own: one part of its compile
 * runs on a single CPU core, and the rest on all of them.
 */
const WORK = { unityBuild: 150, dependencies: 300, lastCrateSerial: 30, lastCrateParallel: 130 };
/**
 * The estimate scales `WORK` by this machine's speed so far. For about this many seconds, the speed
 * that is assumed in `WORK` counts for more than the observed one.
 */
const TRUSTED_SECONDS = 30;
/**
 * The machine's speed is measured only after this delay. At the start cargo races through the
 * crates that are already compiled, which would make the machine look too fast.
 */
const SETTLING_MS = 2000;

export class BuildProgress {
  /** cargo is run with this context, so that its progress events are merged into ours. */
  readonly context: Context;
  private crates: Progress = {
    type: 'progress',
    label: 'building',
    unit: 'crates',
    done: 0,
    total: null,
  };
  private units: UnitProgress | null = null;
  private start: { at: number; expected: number } | null = null;

  constructor(
    readonly jobs: number,
    /**
     * False for a plain cargo build, in which a build script compiles the C++. That takes most of
     * the time and reports no progress, so the time left cannot be estimated.
     */
    private readonly canEstimate: boolean,
    private readonly outer: Context,
  ) {
    const report = (event: ProgressEvent): void => {
      if (event.type === 'progress') this.showCrates(event);
      else if (event.type !== 'progress-end') outer.report(event);
    };
    this.context = { ...outer, report };
  }

  showUnits(units: UnitProgress): void {
    // The C++ adds to the expected work when it first reports, so speed is measured afresh.
    if (this.units === null) this.start = null;
    this.units = units;
    this.show();
  }

  [Symbol.dispose](): void {
    this.outer.report({ type: 'progress-end' });
  }

  private showCrates(event: Progress): void {
    // cargo runs once for the dependencies, and again after the C++ for the backend itself. The
    // second run counts from zero, so its lower counts are ignored to keep the display from going
    // back.
    if (event.total === this.crates.total && event.done < this.crates.done && this.canEstimate)
      return;
    this.crates = event;
    this.show();
  }

  private show(): void {
    const { units, crates } = this;
    const cxx = units && units.done < units.total && `C++ ${units.done}/${units.total} units`;
    const current = [cxx, crates.current].filter(Boolean).join(', ');
    this.outer.report({
      ...crates,
      current,
      secondsLeft: this.canEstimate ? this.secondsLeft() : undefined,
    });
  }

  private secondsLeft(): number | undefined {
    const { done, total } = this.crates;
    if (!total) return undefined;
    // The last few crates take about half of the time. So the share of work done is the mean of the
    // share of crates done and its twelfth power, which stays near zero until the end.
    const counted = Math.min(1, (done + 1) / total);
    const crates = (counted + counted ** 12) / 2;
    const cxx = this.units?.fraction ?? 1;
    const parallel =
      WORK.unityBuild * (1 - cxx) + WORK.dependencies * (1 - crates) + WORK.lastCrateParallel;
    const expected = parallel / this.jobs + WORK.lastCrateSerial;
    const now = performance.now();
    this.start ??= { at: now, expected };
    if (now - this.start.at < SETTLING_MS) {
      this.start.expected = expected;
      return undefined;
    }
    const elapsed = (now - this.start.at) / 1000;
    return Math.round(
      (expected * (elapsed + TRUSTED_SECONDS)) / (this.start.expected - expected + TRUSTED_SECONDS),
    );
  }
}
