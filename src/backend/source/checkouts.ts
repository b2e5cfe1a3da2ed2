import { join } from 'node:path';
import { area, prepareCache } from '../../cache/layout';
import { writeNote } from '../../cache/notes';
import { BACKEND_CRATE, type Source, describeSource, revisionOf } from '../../model/source';
import type { Context } from '../../support/context';
import { RgpuError, hasCode } from '../../support/errors';
import { keepFresh } from '../../support/owner';
import { makeFolder, remove, sweepTemporaries, temporaryIn } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import type { Toolchain } from '../../toolchain/identify';
import { fetchCrate } from './fetch-crate';
import { fetchGit } from './fetch-git';
import { type RevisionFacts, factsQuestion, readRevision } from './read-pin';

export interface Checkout extends RevisionFacts {
  source: Source;
  root: string;
}

/**
 * Fetches Rust-GPU's sources into temporary folders, each at most once and only on demand. The
 * folders are removed on disposal, so a killed run cannot leave a broken clone for a later run to
 * use. The cache keeps only each source's version and the toolchain that it asks for.
 */
export class Checkouts implements AsyncDisposable {
  private readonly fetched = new Map<string, Checkout>();
  private readonly cleanUps: (() => Promise<void>)[] = [];

  constructor(private readonly context: Context) {}

  async [Symbol.asyncDispose](): Promise<void> {
    for (const cleanUp of this.cleanUps) await cleanUp().catch(() => undefined);
  }

  /**
   * Returns the files of `source`, and fetches them if necessary. A release from crates.io is
   * downloaded with the cargo of `toolchain` if that is new enough, and otherwise with another one.
   */
  async of(source: Source, toolchain: Toolchain | null): Promise<Checkout> {
    if (source.kind === 'path') return { source, root: source.path, ...readRevision(source.path) };
    const known = this.fetched.get(revisionOf(source));
    if (known) return known;
    if (source.kind === 'git') return this.ofRevision(source.url, source.commit);
    const cargo = Cargo.modern(toolchain, this.context);
    return this.keep(
      source,
      await fetchCrate(source.version, await this.scratch(), cargo, this.context),
    );
  }

  async ofRevision(url: string, rev: string | null): Promise<Checkout> {
    const root = join(await this.scratch(), 'git');
    const commit = await fetchGit(url, rev, root, this.context);
    return this.keep({ kind: 'git', url, commit, version: null }, root);
  }

  private async keep(source: Source, root: string): Promise<Checkout> {
    let facts: RevisionFacts;
    try {
      facts = readRevision(root);
    } catch (error) {
      if (!hasCode(error, 'source-unavailable')) throw error;
      throw new RgpuError(
        'source-unavailable',
        `${describeSource(source)} has no crates/${BACKEND_CRATE}`,
        'name a whole Rust-GPU repository with --git URL --rev REV',
      );
    }
    await writeNote(factsQuestion(source), facts, this.context);
    const checkout = { source, root, ...facts };
    this.fetched.set(revisionOf(source), checkout);
    return checkout;
  }

  private async scratch(): Promise<string> {
    const { home } = this.context;
    await prepareCache(home);
    await sweepTemporaries(area(home, 'tmp'));
    const folder = temporaryIn(area(home, 'tmp'));
    makeFolder(folder);
    const stop = keepFresh(folder);
    this.cleanUps.push(() => (stop(), remove(folder)));
    return folder;
  }
}
