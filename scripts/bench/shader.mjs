// Compiling the example, with the backend and `core` ready.
import { appendFileSync } from 'node:fs';
import { interleave, ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

export function shaderRows(bench) {
  bench.run(ours('install', 'hello', '--target', 'vulkan1.2'));
  const builds = {
    ours: ours('build', bench.copyExample('ours'), '--output-dir', 'ours/out'),
    theirs: theirs('build', bench.copyExample('theirs'), '--output-dir', 'theirs/out'),
  };
  let edits = 0;

  /** `prepare` is given the crate's folder before each build. */
  function compare(work, runs, target, prepare) {
    const measure = (crate) => () => {
      prepare(crate);
      return bench.run(builds[crate]).ms;
    };
    const ms = interleave(runs, { ours: measure('ours'), theirs: measure('theirs') });
    return ratioRow(work, ms.ours, 'cargo-gpu', ms.theirs, target);
  }

  return [
    compare('empty target folder', 3, 0.55, (crate) => bench.remove(`${crate}/target`)),
    compare('after an edit', 31, 0.4, (crate) =>
      appendFileSync(bench.path(crate, 'src/lib.rs'), `pub const EDIT_${edits++}: u32 = 0;\n`),
    ),
    compare('nothing changed', 11, 0.12, () => undefined),
  ];
}
