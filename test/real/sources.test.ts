// Each of these compiles the real backend, so they run only with RGPU_TEST_FROM_SOURCE=1.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { commitAsRepository, publishedBackend } from '../../scripts/bench/checkout.mjs';
import {
  BUILT_CACHE,
  ENTRY_POINTS,
  FROM_SOURCE,
  WORK,
  realBackend,
  realSandbox,
  validEntryPoints,
} from '../support/real';

test.for(['git', 'path'])('the backend from a %s source compiles the example', async (kind, t) => {
  t.skip(!FROM_SOURCE, 'compiles the backend; set RGPU_TEST_FROM_SOURCE=1');
  realBackend();
  const box = realSandbox();
  t.onTestFinished(() => box.dispose());
  // The release's build has left its compiled dependencies there.
  box.env.RGPU_HOME = BUILT_CACHE;
  const checkout = join(WORK, 'rust-gpu');
  t.onTestFinished(() => rmSync(checkout, { recursive: true }));
  const commit = commitAsRepository(publishedBackend(box.path('fetch')), checkout);
  const flags = kind === 'git' ? ['--git', checkout, '--rev', commit] : ['--path', checkout];

  const { source, backend, entryPoints } = await box.json([
    'build',
    'hello',
    '-o',
    'out',
    ...flags,
  ]);
  expect([source.kind, backend.origin]).toEqual([kind, 'built']);
  expect(validEntryPoints(entryPoints[0].path)).toEqual(ENTRY_POINTS);
});
