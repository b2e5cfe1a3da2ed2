// Notes on what `upgrade` cannot judge: a fork's own changes, a `paths` override of spirv-builder,
// and a move whose changes to the API it has no list of.
import { join, resolve } from 'node:path';
import { CRATES_IO, type SourceReport } from '../model/source';
import { isOlder } from '../project/requirement';
import { readToml, tableAt, textsOf } from '../project/toml';
import { SPIRV_BUILDER } from './crates';
import { type UpgradeNote, noteOn } from './note';
import type { TargetRelease } from './release';
import type { UpgradeScope } from './scope';

/** Returns a release in use that is newer than the one to move to, if there is one. */
export function newerInUse(from: SourceReport[], release: TargetRelease): string | undefined {
  return from
    .flatMap(({ kind, version }) => (kind === CRATES_IO ? (version ?? []) : []))
    .find((it) => isOlder(release.version, it));
}

export function caveats(
  { workspaces }: UpgradeScope,
  from: SourceReport[],
  release: TargetRelease,
): UpgradeNote[] {
  const isUpstream = (url: string): boolean =>
    /[/:](rust-gpu|embarkstudios)\/(rust|cargo)-gpu(\.git)?\/?$/i.test(url);
  const forks = from.flatMap(({ url, path }) =>
    url !== null && isUpstream(url) ? [] : (url ?? path ?? []),
  );
  const overriding = workspaces
    .flatMap((it) => it.configs)
    .filter(({ dir, toml }) =>
      textsOf(toml.paths).some((it) => {
        const manifest = readToml(join(resolve(dir, it), 'Cargo.toml'), 'manifest-invalid');
        return tableAt(manifest, 'package').name === SPIRV_BUILDER;
      }),
    );
  const notes: UpgradeNote[] = [];
  if (forks.length > 0)
    notes.push(
      noteOn([], `the release lacks any changes of your own in ${[...new Set(forks)].join(', ')}`),
    );
  if (overriding.length > 0) {
    const message = `\`paths\` still replaces ${SPIRV_BUILDER} with a copy of the old one; run \`rgpu-toolchain install --for ${SPIRV_BUILDER}\` again, or remove that entry`;
    notes.push(
      noteOn(
        overriding.map((it) => it.path),
        message,
      ),
    );
  }
  if (!release.isListed || newerInUse(from, release))
    notes.push(
      noteOn(
        [],
        `rgpu-toolchain has no list of what the move to ${release.version} changes in the API; read Rust-GPU's changelog`,
      ),
    );
  return notes;
}
