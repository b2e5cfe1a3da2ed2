// Moves the toolchain files that pin the old Rust-GPU's nightly. A project may also pin a nightly
// for reasons of its own, and such a file stays as it is.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { releases } from '../../registry/releases.json';
import { knownFacts } from '../backend/source/read-pin';
import { isChannelName } from '../model/compiler';
import { BACKEND_CRATE, CRATES_IO, type SourceReport } from '../model/source';
import { editToml } from '../project/edit/toml-editor';
import { type LocalPackage, ancestorsOf } from '../project/manifests';
import { parseToml, readTomlText, tableAt, textOf, textsOf } from '../project/toml';
import type { Context } from '../support/context';
import { isFile, isInside } from '../support/read';
import { SPIRV_BUILDER } from './crates';
import type { FileChange } from './file-change';
import { type UpgradeNote, noteOn } from './note';
import type { TargetRelease } from './release';
import type { UpgradeScope } from './scope';

/** rustup prefers the first. */
const NAMES = ['rust-toolchain', 'rust-toolchain.toml'];
const DATED_NIGHTLY = /^nightly-\d{4}-\d\d-\d\d/;
const BACKEND_FEATURE = /(^|\/)(use-\w+-tools|rustc_codegen_spirv)$/;

/** Whether cargo compiles the backend for this package, which works on the pinned nightly only. */
function compilesBackend({ dependencies, toml }: LocalPackage): boolean {
  const forwarded = Object.values(tableAt(toml, 'features')).flatMap(textsOf);
  return dependencies.some(
    ({ name, defaultFeatures, features }) =>
      name === BACKEND_CRATE ||
      (name === SPIRV_BUILDER &&
        (defaultFeatures || [...features, ...forwarded].some((it) => BACKEND_FEATURE.test(it)))),
  );
}

function pinnedChannel(
  { kind, version, url, commit }: SourceReport,
  context: Context,
): string | null {
  const source =
    kind === 'git'
      ? url !== null && commit !== null && { kind, url, commit, version }
      : kind === CRATES_IO && version !== null && { kind, version };
  return (source && knownFacts(source, context)?.pin?.channel) || null;
}

/** `isPlain` marks the oldest kind of toolchain file, which holds only a channel's name. */
function readToolchainFile(path: string): {
  channel: string;
  components: string[];
  isPlain: boolean;
} {
  const text = readTomlText(path, 'manifest-invalid') ?? '';
  if (isChannelName(text.trim())) return { channel: text.trim(), components: [], isPlain: true };
  const { channel, components } = tableAt(parseToml(text, path, 'manifest-invalid'), 'toolchain');
  return { channel: textOf(channel) ?? '', components: textsOf(components), isPlain: false };
}

export async function planToolchainFiles(
  { top, workspaces }: UpgradeScope,
  from: SourceReport[],
  { version, pin }: TargetRelease,
  context: Context,
): Promise<{ changes: FileChange[]; notes: UpgradeNote[]; oldChannels: string[] }> {
  const filesAbove = (dir: string): string[] =>
    ancestorsOf(dir)
      .filter((it) => isInside(it, top))
      .flatMap((it) => NAMES.map((name) => join(it, name)))
      .filter(isFile);
  const members = workspaces.flatMap(({ workspace }) => [...workspace.members()]);
  const builders = members.filter(compilesBackend);
  const oldPins = from.map((it) => pinnedChannel(it, context));
  const oldChannels = new Set(oldPins.filter((it) => it !== null));
  const changes: FileChange[] = [];
  const notes: UpgradeNote[] = [];

  for (const path of new Set(members.flatMap((it) => filesAbove(it.dir)))) {
    const { channel, components, isPlain } = readToolchainFile(path);
    const nightly = DATED_NIGHTLY.exec(channel)?.[0];
    if (nightly === pin.channel) continue;
    const isForBuilder = builders.some((it) => filesAbove(it.dir)[0] === path);
    const isOldPin =
      [...oldPins, ...Object.values(releases).map((it) => it.channel)].includes(nightly ?? '') ||
      // A git revision may be out of reach, and then this component gives its nightly away.
      (oldPins.includes(null) && components.includes('rustc-dev'));
    if (nightly && (isForBuilder || isOldPin)) {
      const before = readFileSync(path, 'utf8');
      const value = channel.replace(nightly, pin.channel);
      const edited = isPlain
        ? before.replace(channel, value)
        : await editToml(before, path, [{ keys: ['toolchain', 'channel'], value }]);
      // Rust-GPU's own toolchain file, which many projects copy, has the commit in a comment.
      const after = edited.replace(
        /(?<=#\s*commit_hash\s*=\s*)[0-9a-f]{40}/,
        (old) => pin.commit ?? old,
      );
      changes.push({ path, before, after });
      oldChannels.add(nightly);
    } else if (isForBuilder) {
      notes.push(
        noteOn([path], `${SPIRV_BUILDER} ${version} compiles its backend only with ${pin.channel}`),
      );
    } else if (nightly && oldPins.includes(null)) {
      const message = `${nightly} does not seem to be pinned for Rust-GPU, and stays; if it is, write ${pin.channel}`;
      notes.push(noteOn([path], message));
    }
  }
  oldChannels.delete(pin.channel);
  return { changes, notes, oldChannels: [...oldChannels] };
}
