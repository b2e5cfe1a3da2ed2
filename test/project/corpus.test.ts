import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { type RgpuError, resolve } from '../../src/index';
import { corpusRows as rows, folderOf } from '../support/corpus';
import { requireThat } from '../support/programs';
import { Sandbox, testData } from '../support/sandbox';

const box = new Sandbox();
afterAll(() => box.dispose());

test('the corpus of real projects has rows', (context) => {
  requireThat(context, testData('corpus'), 'needs the corpus of RGPU_TEST_DATA');
  expect(rows.length).toBeGreaterThan(0);
});

test.for(rows)('reads the source of $repo from its files', async (row) => {
  const dir = join(folderOf(row), row.crate_dir!);
  const isLeftOpen = /path-missing|floating|unresolvable-offline/.test(row.form!);
  const warnings: string[] = [];
  const outcome = await resolve({
    dir,
    env: box.env,
    offline: true,
    onProgress: (event) => event.type === 'warning' && warnings.push(event.message),
  }).catch((error: RgpuError) => error);

  if (outcome instanceof Error) {
    expect(isLeftOpen, outcome.message).toBe(true);
    expect(outcome.message).toMatch(/does not exist|no Cargo\.lock/);
    return;
  }
  const labels = { kind: row.kind, version: row.version, url: row.git_url, commit: row.git_commit };
  for (const [field, label] of Object.entries(labels)) {
    const reported = outcome.source[field as keyof typeof labels];
    if (label === '-') continue;
    if (isLeftOpen && reported === null) expect(warnings.join()).toContain('no Cargo.lock');
    else expect(reported, field).toBe(label);
  }
});
