// A cached `core` is looked up by the rustc flags that built it, and those depend on the compiler.
// So only the real backend can show that today's build still finds a release's `core` and links it.
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import {
  CURRENT,
  ENTRY_POINTS,
  describeRelease,
  realBackend,
  realSandbox,
  validEntryPoints,
} from '../support/real';
import { RELEASES, released } from './releases';
import { TARGET, filesIn, traced } from './scenes';

describeRelease(CURRENT, (rustGpu) => {
  test.for(RELEASES)('compiles the example against the core of %s', async (commit, context) => {
    requirePrograms(context, 'strace', 'spirv-val', 'spirv-dis');
    const box = realSandbox(rustGpu);
    context.onTestFinished(() => box.dispose());
    const install = ['install', 'hello', '--target', TARGET];
    const { backend } = await box.json([...install, '--from-file', realBackend(rustGpu)], {
      cli: released(commit).cli,
    });
    const cores = join(box.home, 'cores');
    const stored = () => filesIn(dirname(backend.path), cores, dirname(backend.sysrootPath));
    const before = stored();
    expect(before.join('\n')).toMatch(/libcore-\w+\.rlib/);

    expect(await traced(box, install)).toMatchObject({
      report: { backend },
      commands: [],
      connections: [],
    });
    await box.json(['prune']);

    box.cargo(box.path('hello'), 'fetch', '--locked');
    const build = ['build', 'hello', '--output-dir', 'out', '--offline'];
    const { report, commands } = await traced(box, build);
    const crates = commands.flatMap((it) => /--crate-name (\w+)/.exec(it)?.[1] ?? []);
    expect(crates).toContain('spirv_std');
    expect(crates).not.toContain('core');
    expect(validEntryPoints(report.entryPoints[0].path)).toEqual(ENTRY_POINTS);
    expect(stored()).toEqual(before);
  });
});
