import { cpSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { NODE_PROGRAMS, buildExecutable, pathWithout } from '../support/executable';
import {
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  describeRelease,
  realSandbox,
  validEntryPoints,
} from '../support/real';

describeRelease(CURRENT, (release) => {
  test('with no Node, the executable takes the example from a prebuilt to SPIR-V', async () => {
    const packer = await adoptedSandbox(release, { shared: false });
    const warm = await adoptedSandbox(release);
    const user = realSandbox(release, { rustcDev: false });
    onTestFinished(() => [packer, warm, user].forEach((box) => box.dispose()));
    // The packer gets only the default `core`, because the shared cache has those of every test.
    const core = dirname((await warm.json(['env', 'hello'])).variables.RGPU_TARGET);
    cpSync(core, join(packer.home, relative(warm.home, core)), { recursive: true });
    await packer.json(['pack', 'hello', '--out', 'registry']);

    const options = {
      executable: await buildExecutable(user),
      env: { PATH: pathWithout(user, NODE_PROGRAMS) },
    };
    const from = ['--registry', packer.path('registry'), '--no-build'];
    await user.json(['build', 'hello', '-o', 'out', ...from], options);
    expect((await user.json(['which', 'hello'], options)).backend.origin).toBe('prebuilt');
    expect(validEntryPoints(user.path('out', 'hello.spv'))).toEqual(ENTRY_POINTS);
  });
});
