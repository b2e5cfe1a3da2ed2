import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { RgpuError } from '../support/errors';

const SHT_GNU_VERNEED = 0x6ffffffe;
const VER_FLG_WEAK = 2;
/** Needs that name a feature, with the release that brought it. */
const FEATURES = new Map([['GLIBC_ABI_DT_RELR', '2.36']]);

/** Orders versions; null, which is no need at all, comes first. */
export function compareGlibc(a: string | null, b: string | null): number {
  const rank = (version: string | null): number => {
    const [major = 0, minor = 0, patch = 0] = (version ?? '0').split('.').map(Number);
    return (major * 1e4 + minor) * 1e4 + patch;
  };
  return rank(a) - rank(b);
}

/** Null where there is none to ask, as on musl; then only loading a backend tells. */
export function runningGlibc(): string | null {
  if (process.platform !== 'linux') return null;
  // Without this switch, the report looks up the name of every open socket's peer.
  const report = process.report as typeof process.report & { excludeNetwork: boolean };
  const { excludeNetwork } = report;
  report.excludeNetwork = true;
  const { header } = report.getReport() as { header: { glibcVersionRuntime?: string } };
  report.excludeNetwork = excludeNetwork;
  return header.glibcVersionRuntime ?? null;
}

/** The lowest glibc that loads the dylib; null when it is not ELF, or asks nothing of glibc. */
export function requiredGlibc(dylib: string): string | null {
  const file = openSync(dylib, 'r');
  try {
    const versions = versionNeeds(file).flatMap(
      (need) => FEATURES.get(need) ?? /^GLIBC_(\d+(?:\.\d+){1,2})$/.exec(need)?.[1] ?? [],
    );
    return versions.sort(compareGlibc).at(-1) ?? null;
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    const hint = 'run `rgpu-toolchain verify`, and install it again';
    throw new RgpuError('not-a-rust-dylib', `${dylib} is a damaged ELF file`, hint, { cause });
  } finally {
    closeSync(file);
  }
}

function versionNeeds(file: number): string[] {
  const fileSize = fstatSync(file).size;
  const read = (offset: number, size: number): DataView => {
    if (offset + size > fileSize) throw new RangeError('past the end of the file');
    const view = new DataView(new ArrayBuffer(size));
    readSync(file, view, 0, size, offset);
    return view;
  };
  if (fileSize < 4 || read(0, 4).getUint32(0) !== 0x7f454c46) return [];
  const header = read(0, 64);
  const wide = header.getUint8(4) === 2;
  const little = header.getUint8(5) === 1;
  const word = (view: DataView, at32: number, at64: number): number =>
    wide ? Number(view.getBigUint64(at64, little)) : view.getUint32(at32, little);
  const stride = header.getUint16(wide ? 58 : 46, little);
  const section = (index: number): DataView => read(word(header, 32, 40) + index * stride, stride);
  const contents = (of: DataView): DataView => read(word(of, 16, 24), word(of, 20, 32));

  const table = Array.from({ length: header.getUint16(wide ? 60 : 48, little) }, (_, index) =>
    section(index),
  ).find((candidate) => candidate.getUint32(4, little) === SHT_GNU_VERNEED);
  if (!table) return [];
  const needs = contents(table);
  const strings = Buffer.from(contents(section(table.getUint32(wide ? 40 : 24, little))).buffer);
  /** Records of both kinds end with the distance to the next, or zero. */
  const chain = (start: number): number[] => {
    const records = [start];
    for (let at = start, next; (next = needs.getUint32(at + 12, little)) !== 0;) {
      records.push((at += next));
    }
    return records;
  };
  return chain(0)
    .flatMap((library) => chain(library + needs.getUint32(library + 8, little)))
    .filter((need) => (needs.getUint16(need + 4, little) & VER_FLG_WEAK) === 0)
    .map((need) => needs.getUint32(need + 8, little))
    .map((name) => strings.toString('latin1', name, strings.indexOf(0, name)));
}
