// Times builds of the example. The cache already has the backend, `core`, and the dependencies that
// another project compiled.
import { appendFileSync, cpSync, renameSync } from 'node:fs';
import { interleave, ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

/** The example has no struct in a buffer, and without one `--validate layout` has nothing to do. */
const WITH_STRUCT = `
#[repr(C)]
pub struct Tint { pub colour: Vec4, pub gain: f32 }
#[spirv(fragment)]
pub fn tint(#[spirv(uniform, descriptor_set = 0, binding = 1)] it: &Tint, out: &mut Vec4) {
    *out = it.colour * it.gain;
}
`;

function validationRow(bench) {
  const source = bench.path(bench.copyExample('checked'), 'src/lib.rs');
  appendFileSync(source, WITH_STRUCT);
  let edits = 0;
  const afterEdit = (...flags) => {
    appendFileSync(source, `pub const EDIT_${edits++}: u32 = 0;\n`);
    return bench.run(ours('build', 'checked', '--output-dir', 'checked/out', ...flags)).ms;
  };
  const checked = () => afterEdit('--validate', 'layout,wgpu');
  checked();
  const ms = interleave(21, { checked, plain: () => afterEdit() });
  return ratioRow(
    'after an edit, with `--validate layout,wgpu`',
    ms.checked,
    'without',
    ms.plain,
    1.5,
  );
}

export function shaderRows(bench) {
  bench.run(ours('build', bench.copyExample('other'), '--output-dir', 'other/out'));
  const builds = {
    ours: ours('build', bench.copyExample('ours'), '--output-dir', 'ours/out'),
    theirs: theirs('build', bench.copyExample('theirs'), '--output-dir', 'theirs/out'),
  };
  let edits = 0;

  /** `prepare` is given the crate's folder before each build. */
  function measure(crate, prepare) {
    prepare(crate);
    return bench.run(builds[crate]).ms;
  }
  function compare(work, runs, limit, prepare) {
    const ms = interleave(runs, {
      ours: () => measure('ours', prepare),
      theirs: () => measure('theirs', prepare),
    });
    return ratioRow(work, ms.ours, 'cargo-gpu', ms.theirs, limit);
  }

  const clean = (crate) => bench.remove(`${crate}/target`);
  // A CI cache restores the files at the same path, with new file times.
  const restore = (crate) => {
    clean(crate);
    renameSync(bench.path('our-cache'), bench.path('saved-cache'));
    cpSync(bench.path('saved-cache'), bench.path('our-cache'), { recursive: true });
    bench.remove('saved-cache');
  };
  const empty = interleave(3, {
    restored: () => measure('ours', restore),
    ours: () => measure('ours', clean),
    theirs: () => measure('theirs', clean),
  });
  return [
    ratioRow('empty target folder', empty.ours, 'cargo-gpu', empty.theirs, 0.08),
    ratioRow('the same, from a restored cache', empty.restored, 'cargo-gpu', empty.theirs, 0.1),
    compare('after an edit', 21, 0.52, (crate) =>
      appendFileSync(bench.path(crate, 'src/lib.rs'), `pub const EDIT_${edits++}: u32 = 0;\n`),
    ),
    compare('nothing changed', 11, 0.25, () => undefined),
    validationRow(bench),
  ];
}
