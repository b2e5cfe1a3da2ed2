// Compiling the example, with the backend, `core` and another project's dependencies ready.
import { appendFileSync, cpSync } from 'node:fs';
import { interleave, ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

export function shaderRows(bench) {
  bench.run(ours('build', bench.copyExample('other'), '--output-dir', 'other/out'));
  const builds = {
    ours: ours('build', bench.copyExample('ours'), '--output-dir', 'ours/out'),
    theirs: theirs('build', bench.copyExample('theirs'), '--output-dir', 'theirs/out'),
  };
  let edits = 0;

  /** `prepare` is given the crate's folder before each build. */
  function measure(crate, prepare, env) {
    prepare(crate);
    return bench.run(builds[crate], env).ms;
  }
  function compare(work, runs, target, prepare) {
    const ms = interleave(runs, {
      ours: () => measure('ours', prepare),
      theirs: () => measure('theirs', prepare),
    });
    return ratioRow(work, ms.ours, 'cargo-gpu', ms.theirs, target);
  }

  const clean = (crate) => bench.remove(`${crate}/target`);
  const restore = (crate) => {
    clean(crate);
    bench.remove('restored-cache');
    cpSync(bench.path('our-cache'), bench.path('restored-cache'), { recursive: true });
  };
  const empty = interleave(3, {
    restored: () => measure('ours', restore, { RGPU_HOME: bench.path('restored-cache') }),
    ours: () => measure('ours', clean),
    theirs: () => measure('theirs', clean),
  });
  return [
    ratioRow('empty target folder', empty.ours, 'cargo-gpu', empty.theirs, 0.08),
    ratioRow('the same, from a restored cache', empty.restored, 'cargo-gpu', empty.theirs, 0.1),
    compare('after an edit', 21, 0.38, (crate) =>
      appendFileSync(bench.path(crate, 'src/lib.rs'), `pub const EDIT_${edits++}: u32 = 0;\n`),
    ),
    compare('nothing changed', 11, 0.12, () => undefined),
  ];
}
