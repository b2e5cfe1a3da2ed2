import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { indexCrates } from './local-registry';
import type { Sandbox } from './sandbox';
import { answer, files, serve } from './web';

/**
 * Serves the sandbox's published crates as a sparse mirror of crates.io. `yank` marks a version as
 * yanked in every crate.
 */
export async function serveCrates(context: TestContext, box: Sandbox) {
  indexCrates(box);
  const yanked = new Set<string>();
  const site = await serve(context, (request, response) => {
    // Cargo 1.62 requests paths that have two slashes in a row.
    const path = request.url!.replace('//', '/');
    if (path.endsWith('.crate')) return files(box.path('indexed'))(request, response);
    if (path === '/config.json') {
      const config = JSON.stringify({ dl: `${site.url}/{crate}-{version}.crate` });
      return answer(200, {}, config)(request, response);
    }
    try {
      const rows = readFileSync(join(box.path('indexed', 'index'), path), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .map((row) => JSON.stringify({ ...row, yanked: yanked.has(row.vers) }));
      return answer(200, {}, rows.join('\n'))(request, response);
    } catch {
      return answer(404)(request, response);
    }
  });
  box.write({
    'cargo/config.toml': `[source.crates-io]
replace-with = "mirror"
[source.mirror]
registry = "sparse+${site.url}/"
`,
  });
  return { ...site, yank: (version: string) => yanked.add(version) };
}
