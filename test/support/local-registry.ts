import { createHash } from 'node:crypto';
import { readFileSync, readdirSync } from 'node:fs';
import { parse } from 'smol-toml';
import { create } from 'tar';
import type { Sandbox } from './sandbox';

/**
 * Turns the sandbox's published crates into a cargo local registry with an index. The sandbox's
 * usual directory source does not work with `cargo update --precise`.
 */
export function indexCrates(box: Sandbox) {
  const index: Record<string, string> = {};
  box.write({ 'indexed/.keep': '' });
  for (const folder of readdirSync(box.path('crates')).filter((it) => it !== '.keep')) {
    const file = box.path('indexed', `${folder}.crate`);
    // The archive holds no file times, so that a crate keeps its checksum when it is indexed again.
    const fixed = { portable: true, noMtime: true };
    create({ ...fixed, file, cwd: box.path('crates'), gzip: true, sync: true }, [folder]);
    const manifest = parse(readFileSync(box.path('crates', folder, 'Cargo.toml'), 'utf8'));
    const { name, version } = manifest.package as Record<string, string>;
    const row = {
      name,
      vers: version,
      deps: Object.entries(manifest.dependencies ?? {}).map(([name, entry]) => ({
        name,
        package: entry.package,
        req: entry.version ?? entry,
        features: [],
        optional: entry.optional ?? false,
        default_features: true,
      })),
      rust_version: (manifest.package as Record<string, string>)['rust-version'],
      features: manifest.features ?? {},
      cksum: createHash('sha256').update(readFileSync(file)).digest('hex'),
    };
    const path = `indexed/index/${name.slice(0, 2)}/${name.slice(2, 4)}/${name}`;
    index[path] = `${index[path] ?? ''}${JSON.stringify(row)}\n`;
  }
  box.write({
    ...index,
    'cargo/config.toml': `[source.crates-io]
replace-with = "indexed"
[source.indexed]
local-registry = ${JSON.stringify(box.path('indexed'))}
`,
  });
}
