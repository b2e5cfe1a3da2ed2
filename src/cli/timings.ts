// Prints the result of `build --timings`.
import type { BuildResult, Timings } from '../index';
import { headingOf, table } from './format';
import type { Session } from './session';

const MOST_PASSES = 3;
const MOST_ENTRY_POINTS = 5;

function timeTable(name: string, timings: Timings): string {
  const { dependencies, rust, linker, linkerPasses, spirvOpt, naga } = timings;
  const total = dependencies + rust + linker + spirvOpt + naga;
  const format = (seconds: number): string => `${seconds.toFixed(2)} s`;
  const row = (label: string, seconds: number): string[] => [
    label,
    format(seconds).padStart(format(total).length),
    `${Math.round((100 * seconds) / (total || 1))}%`.padStart(4),
  ];
  return table([
    [`time for ${name}`, format(total)],
    row('  dependencies and cargo', dependencies),
    row('  Rust', rust),
    row('  linker', linker),
    ...linkerPasses.slice(0, MOST_PASSES).map((it) => row(`    ${it.name}`, it.seconds)),
    row('  spirv-opt', spirvOpt),
    // The backend times this step for every target, though only WGSL gives it anything to do.
    ...(naga >= 0.005 ? [row('  naga, to WGSL', naga)] : []),
  ]);
}

function sizeTable({ entryPoints }: Timings): string {
  const heading = 'instructions';
  const rows = entryPoints
    .slice(0, MOST_ENTRY_POINTS)
    .map((it) => [`  ${it.name}`, it.instructions.toLocaleString('en').padStart(heading.length)]);
  return rows.length === 0 ? '' : `\n${table([['largest entry points', heading], ...rows])}`;
}

/** With `--json` this prints nothing, because the timings are then part of the result. */
export function printTimings(result: BuildResult, session: Session): void {
  const results = result.packages ?? [result];
  for (const built of results) {
    const { timings } = built;
    if (!timings || session.flags.json) continue;
    process.stdout.write(`\n${timeTable(headingOf(built, results), timings)}${sizeTable(timings)}`);
    if (timings.hint) session.terminal.hint(timings.hint);
  }
}
