// Chooses the release to move to, and finds out what it needs: its nightly and its glam.
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { releases } from '../../registry/releases.json';
import { Checkouts } from '../backend/source/checkouts';
import { knownFacts } from '../backend/source/read-pin';
import { type Pin, minorOfChannel } from '../model/compiler';
import { CRATES_IO, withoutCredentials } from '../model/source';
import { dependencyTables } from '../project/dependency';
import { choosesGlam, minorOfGlam } from '../project/edit/glam-features';
import { SPIRV_STD } from '../project/graph';
import { isVersion, isOlder, matchesRequirement } from '../project/requirement';
import { readToml, tableAt, textOf } from '../project/toml';
import { type Context, detail, warn } from '../support/context';
import { RgpuError, excerpt, hasCode } from '../support/errors';
import { remove } from '../support/write';
import { Cargo } from '../toolchain/cargo';
import { packageFolder } from '../toolchain/cargo-output';
import type { Toolchain } from '../toolchain/identify';
import { CARGO_GPU_CRATES, RUST_GPU_CRATES } from './crates';

/** What a release's spirv-std offers, according to its published manifest. */
interface SpirvStdFacts {
  /** The lowest version of each series of glam that it works with, oldest first. */
  glams: string[];
  /** Its features. Those named `glam_0_N` choose a glam, and the newest is on by default. */
  features: string[];
}

export interface TargetRelease extends SpirvStdFacts {
  version: string;
  pin: Pin;
  /** The minor version of the pinned nightly: 99 for Rust 1.99. */
  rustMinor: number;
  /** The crates that move to this version. */
  crates: string[];
  /** Whether our list of what each release changed covers this one. */
  isListed: boolean;
}

const OLDEST = '0.9.0';
const FIRST_WITH_CARGO_GPU = '0.10.0-alpha.1';
const LISTED = Object.keys(releases);
const NEWEST_LISTED = LISTED.at(-1) ?? OLDEST;

export const SPIRV_STD_FACTS: Record<string, SpirvStdFacts> = {
  '0.9.0': { glams: ['0.22.0', '0.23.0', '0.24.0'], features: [] },
  // Its manifest admits any newer glam too, but it does not compile with those.
  '0.10.0-alpha.1': { glams: ['0.30.8', '0.31.0', '0.32.0'], features: ['bytemuck'] },
  '0.10.0': {
    glams: ['0.30.8', '0.31.0', '0.32.0', '0.33.0'],
    features: ['bytemuck', 'glam_0_30', 'glam_0_31', 'glam_0_32', 'glam_0_33'],
  },
  '0.11.0': {
    glams: ['0.30.8', '0.31.0', '0.32.0', '0.33.0', '0.34.1'],
    features: [
      ...['adt_const_params', 'bytemuck'],
      ...['glam_0_30', 'glam_0_31', 'glam_0_32', 'glam_0_33', 'glam_0_34'],
    ],
  },
};

/** Has cargo download the newest spirv-std that meets `requirement`, and reads its manifest. */
export async function fetchSpirvStd(
  requirement: string,
  toolchain: Toolchain | null,
  context: Context,
): Promise<SpirvStdFacts & { version: string }> {
  const scratch = await mkdtemp(join(tmpdir(), 'rgpu-'));
  try {
    const path = join(scratch, 'Cargo.toml');
    await writeFile(
      path,
      `[package]\nname = "downloader"\nversion = "0.0.0"\n[lib]\npath = "lib.rs"\n[workspace]
[dependencies]\n${SPIRV_STD} = { version = "${requirement}", default-features = false }\n`,
    );
    const args = ['metadata', '--format-version=1', '--manifest-path', path];
    const { ok, stdout, stderr } = await Cargo.modern(toolchain, context).run(args);
    const folder = ok && packageFolder(stdout, SPIRV_STD);
    if (!folder) {
      const reason = excerpt(withoutCredentials(stderr.replaceAll(scratch, '…')));
      throw new RgpuError(
        context.offline ? 'offline' : 'source-unavailable',
        `cargo cannot get ${SPIRV_STD} ${requirement}\n${reason}`,
        `${context.offline ? 'run this without --offline' : 'check the version and the network'}, or pass --to ${NEWEST_LISTED}`,
      );
    }
    const toml = readToml(join(folder, 'Cargo.toml'), 'manifest-invalid');
    const glams = dependencyTables(toml ?? {})
      .flatMap(({ kind, entries }) => (kind === 'normal' ? Object.entries(entries) : []))
      .filter(([key]) => key === 'glam' || choosesGlam(key))
      .flatMap(
        ([, it]) => /0\.\d+(\.\d+)?/.exec(textOf(tableAt(it).version ?? it) ?? '')?.[0] ?? [],
      )
      .map((it) => (isVersion(it) ? it : `${it}.0`))
      .sort((a, b) => minorOfGlam(a) - minorOfGlam(b));
    const version = textOf(tableAt(toml, 'package').version) ?? '';
    return {
      version,
      glams: [...new Set(glams)],
      features: Object.keys(tableAt(toml, 'features')),
    };
  } finally {
    await remove(scratch).catch(() => undefined);
  }
}

async function newestVersion(toolchain: Toolchain | null, context: Context): Promise<string> {
  if (context.offline) return NEWEST_LISTED;
  try {
    return (await fetchSpirvStd(`>=${NEWEST_LISTED}`, toolchain, context)).version;
  } catch (error) {
    if (!(error instanceof RgpuError) || hasCode(error, 'cancelled')) throw error;
    detail(context, error.message);
    warn(context, `cargo cannot tell whether there is a newer Rust-GPU than ${NEWEST_LISTED}`);
    return NEWEST_LISTED;
  }
}

/** Returns the whole version that the user means: `0.11` and `v0.11.0` both stand for 0.11.0. */
export function parseVersion(text: string): string {
  const bare = text.replace(/^[v=]/, '');
  const inSeries = (it: string): boolean => /^\d+\.\d+$/.test(bare) && it.startsWith(`${bare}.`);
  const version = LISTED.findLast(inSeries) ?? bare;
  const hint = `name a release from ${OLDEST} on, such as --to ${NEWEST_LISTED}`;
  if (!isVersion(version)) throw new RgpuError('usage', `"${text}" is not a version`, hint);
  if (!isOlder(version, OLDEST)) return version;
  throw new RgpuError('usage', `\`upgrade\` cannot move a project to Rust-GPU ${version}`, hint);
}

/** Describes the release `asked`, or without that the newest. */
export async function targetRelease(
  asked: string | null,
  toolchain: Toolchain | null,
  context: Context,
): Promise<TargetRelease> {
  const version = asked ?? (await newestVersion(toolchain, context));
  const known = SPIRV_STD_FACTS[version];
  const { glams, features } = known ?? (await fetchSpirvStd(`=${version}`, toolchain, context));
  const source = { kind: CRATES_IO, version } as const;
  await using checkouts = new Checkouts(context);
  const { pin } = knownFacts(source, context) ?? (await checkouts.of(source, toolchain));
  if (!pin) {
    const message = `Rust-GPU ${version} does not say which nightly it needs`;
    throw new RgpuError('pin-unreadable', message, `pass --to ${NEWEST_LISTED}`);
  }
  const hasCargoGpu = !isOlder(version, FIRST_WITH_CARGO_GPU);
  const crates = RUST_GPU_CRATES.filter((it) => hasCargoGpu || !CARGO_GPU_CRATES.includes(it));
  const rustMinor = minorOfChannel(pin.channel, 'older') ?? Infinity;
  return { version, pin, rustMinor, glams, features, crates, isListed: known !== undefined };
}

/** Whether cargo, without a lockfile, could take a later release for this requirement. */
export function admitsLater(requirement: string, { version }: TargetRelease): boolean {
  return LISTED.some((it) => isOlder(version, it) && matchesRequirement(it, requirement));
}
