// Tells the commands `list`, `verify`, `prune` and `uninstall` how to treat the copies of backends
// that we put outside our cache: in toolchains' sysroots, and in cargo-gpu's cache. Each copy has a
// marker, a small JSON file nearby, whose field `holds` is the digest that the copy should have.
import { join } from 'node:path';
import {
  removeSysrootCopy,
  sysrootCopyHolds,
  sysrootCopyOf,
  writeSysrootCopy,
} from '../../backend/sysroot-copy';
import { BACKEND_FILE, type CachedBackend } from '../../cache/entry';
import {
  type CargoGpuCopy,
  copiesOf,
  isCompleteCopy,
  placeCopy,
  removeCopies,
  removeCopy,
} from '../../interop/cargo-gpu/copy';
import { isForOtherCompiler } from '../../interop/cargo-gpu/export';
import type { Context } from '../../support/context';
import { digestFile } from '../../support/hash';
import { readMarker } from '../../support/owned-file';
import { isFile } from '../../support/read';
import type { Damage, Store } from './store';

export const sysrootCopies: Store = {
  async removeCopies({ backend, folder }, toolchains, context) {
    // Without a readable receipt, the digest that identifies the copy comes from the dylib itself.
    const dylib = join(folder, BACKEND_FILE);
    const digest = backend?.digest ?? (isFile(dylib) ? await digestFile(dylib) : null);
    if (!digest) return;
    for (const copy of toolchains.map(sysrootCopyOf))
      await removeSysrootCopy(copy, digest, context);
  },

  describe(backend) {
    const copy = backend.toolchains.map(sysrootCopyOf).find((it) => sysrootCopyHolds(it, backend));
    return { sysrootPath: copy?.path ?? null };
  },

  async findProblems(backend, context) {
    const { sha256 } = backend.digest;
    const problems: Damage[] = [];
    for (const copy of backend.toolchains.map(sysrootCopyOf)) {
      const shouldMatch = (): boolean =>
        readMarker(copy)?.holds?.sha256 === sha256 && isFile(copy.path);
      if (!shouldMatch() || (await digestFile(copy.path)).sha256 === sha256) continue;
      // An install may have put another backend there while we read the file.
      if (!shouldMatch()) continue;
      problems.push({
        text: `its sysroot copy ${copy.path} differs from it`,
        fix: async () =>
          (await writeSysrootCopy(copy, backend, context, { force: true }))
            ? 'replaced the sysroot copy'
            : 'left the sysroot alone',
      });
    }
    return problems;
  },
};

async function problemOfCopy(
  copy: CargoGpuCopy,
  backend: CachedBackend,
  context: Context,
): Promise<Damage | null> {
  const { folder, path, channel, holds } = copy;
  const removeIt = async (): Promise<string> => {
    await removeCopy(copy, backend, context);
    return "took our files out of cargo-gpu's folder";
  };
  if (isForOtherCompiler(copy, context)) {
    const text = `cargo-gpu would load its copy ${path} into ${channel}, which is another compiler`;
    return { text, fix: removeIt };
  }
  // The marker has no digest while another command is writing the copy.
  if (!holds) return null;
  if (isCompleteCopy(copy) && (await digestFile(path)).sha256 === holds.sha256) return null;
  return {
    text: `its copy ${path} for cargo-gpu is damaged`,
    async fix() {
      const inTheWay = await placeCopy(folder, backend, channel, context);
      return inTheWay === null ? "replaced cargo-gpu's copy" : removeIt();
    },
  };
}

export const cargoGpuCopies: Store = {
  removeCopies: ({ key, backend }, _, context) => removeCopies(key, backend, context),

  describe: ({ key }, context) => ({
    cargoGpuPaths: copiesOf(key, context)
      .filter(isCompleteCopy)
      .map(({ path }) => path),
  }),

  async findProblems(backend, context) {
    const problems: Damage[] = [];
    for (const copy of copiesOf(backend.key, context)) {
      const problem = await problemOfCopy(copy, backend, context);
      if (problem) problems.push(problem);
    }
    return problems;
  },
};
