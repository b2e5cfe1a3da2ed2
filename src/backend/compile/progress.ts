// Reports the progress of a backend's Rust crates and C++ as one line, with an estimate of the time
// left.
import type { Context, ProgressEvent } from '../../support/context';
import type { UnitProgress } from '../spirv-tools/compile-units';

type Progress = Extract<ProgressEvent, { type: 'progress' }>;

/**
 * The processor seconds of each part of Rust-GPU 0.11.0's build, on the benchmarks' machine. The
 * last crate is the backend's own. One part of its compile runs on a single core, and the rest on
 * all.
 */
const WORK = { unityBuild: 150, dependencies: 300, lastCrateSerial: 30, lastCrateParallel: 130 };
/** For this many seconds, the estimate leans more on `WORK` than on this machine's speed so far. */
const TRUSTED_SECONDS = 30;
/**
 * Speed is measured only after this delay, in which cargo counts the crates that are already fresh.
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
    /** The plain recipe reports no progress of its C++, which takes most of its time. */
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
    // cargo runs a second time after the C++, and counts from zero again. The count shown must not
    // drop.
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
    // The last few crates are half of the work, which the twelfth power imitates.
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
