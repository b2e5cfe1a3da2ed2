// What each release changed that a project's own code or scripts may depend on, and the search for
// such uses. Each fact comes from comparing a published crate with the release before it.
import { basename } from 'node:path';
import type { SourceReport } from '../model/source';
import { isOlder } from '../project/requirement';
import { isDenied } from '../support/errors';
import { readText, statOf } from '../support/read';
import type { UpgradeNote } from './note';
import type { TargetRelease } from './release';

interface ReleaseChange {
  /** The first release that has the change. */
  since: string;
  /** Matches a line that the change affects. */
  line: RegExp;
  /** Whether a file can be affected at all. */
  appliesTo: (text: string, name: string) => boolean;
  message: string;
}

const anyFile = (): boolean => true;
const rustWith =
  (pattern: RegExp) =>
  (text: string, name: string): boolean =>
    name.endsWith('.rs') && pattern.test(text);
const usesBuilder = rustWith(/spirv_builder|SpirvBuilder/);
const usesSpirvStd = rustWith(/spirv/);
const ALPHA = '0.10.0-alpha.1';

const CHANGES: ReleaseChange[] = [
  {
    since: '0.4.0-alpha.16',
    line: /register_attr\(\s*spirv\s*\)/,
    appliesTo: usesSpirvStd,
    message:
      '`#[spirv]` is a macro on every target: remove `register_attr(spirv)` and its feature, and write `use spirv_std::spirv;` with no `cfg`',
  },
  {
    since: '0.6.0',
    line: /--spirt(?![\w-])/,
    appliesTo: anyFile,
    message: 'the backend has no `--spirt`: remove it',
  },
  {
    since: '0.8.0',
    line: /--no-spirt\b/,
    appliesTo: anyFile,
    message: 'the backend has no `--no-spirt`: remove it',
  },
  {
    since: '0.9.0',
    line: /--spirt-keep-custom-debuginfo-in-dumps/,
    appliesTo: anyFile,
    message: 'the backend has no `--spirt-keep-custom-debuginfo-in-dumps`: remove it',
  },
  {
    since: ALPHA,
    line: /--(no-dce|print-(all-)?zombie|specializer-debug)\b/,
    appliesTo: anyFile,
    message:
      'the backend has no `--no-dce`, `--print-zombie`, `--print-all-zombie` or `--specializer-debug`: remove them',
  },
  {
    since: ALPHA,
    line: /\bprint_metadata\b|\bMetadataPrintout\b/,
    appliesTo: usesBuilder,
    message:
      '`print_metadata` and `MetadataPrintout` are gone. For `DependencyOnly`, set `builder.build_script.dependency_info = Some(true)`. For `Full`, also set `builder.build_script.env_shader_spv_path = Some(true)`. `None` is the default',
  },
  {
    since: ALPHA,
    line: /\bSpirvBuilder::new\b/,
    appliesTo: (text, name) =>
      name === 'build.rs' && !/\bprint_metadata\b|\.build_script\b/.test(text),
    message:
      'the builder prints nothing for cargo by default. Set `builder.build_script.defaults = true` to rebuild after an edit, and `builder.build_script.env_shader_spv_path = Some(true)` for `env!("NAME.spv")`',
  },
  {
    since: ALPHA,
    line: /\.watch\(\s*([^)\s]|$)/,
    appliesTo: (text, name) => usesBuilder(text, name) && !/\bRecursiveMode\b/.test(text),
    message:
      '`SpirvBuilder::watch` takes no callback. It returns a `SpirvWatcher`, whose `recv` and `try_recv` give each build',
  },
  {
    since: ALPHA,
    line: /\b(MultiModule|Watch)WithPrintMetadata\b/,
    appliesTo: usesBuilder,
    message:
      'the error `MultiModuleWithPrintMetadata` is now `MultiModuleWithEnvShaderSpvPath`, and `WatchWithPrintMetadata` is gone',
  },
  {
    since: ALPHA,
    line: /\bcargo_gpu::(\{.*)?(?<!install::)\b(Install|InstalledBackend)\b/,
    appliesTo: rustWith(/cargo_gpu/),
    message: '`Install` and `InstalledBackend` are in the module `cargo_gpu::install`',
  },
  {
    since: ALPHA,
    line: /\bspirv_std::(integer|number|scalar|vector)\b|(?<!num_traits::)\b(float::Float|integer::\w*Integer|number::Number|scalar::Scalar|vector::Vector)\b/,
    appliesTo: rustWith(/spirv_std::(\{[^;]*)?\b(integer|number|scalar|vector|float)\b/),
    message:
      "`Scalar`, `Number`, `Integer`, `Float` and `Vector` are at spirv-std's top level, as in `spirv_std::Vector`",
  },
  {
    since: ALPHA,
    line: /(?<![.\w]|fn )(dd[xy]|fwidth)(_fine|_coarse)?\(/,
    appliesTo: rustWith(/spirv_std::(\{[^;]*)?arch\b/),
    message:
      '`ddx`, `ddy` and `fwidth` are the methods `dfdx`, `dfdy` and `fwidth` of the trait `spirv_std::arch::Derivative`',
  },
  {
    since: ALPHA,
    line: /\bByteAddressableBuffer::new\b/,
    appliesTo: usesSpirvStd,
    message: '`ByteAddressableBuffer::new` is now `from_mut_slice`, or `from_slice` to only read',
  },
  {
    since: '0.10.0',
    line: /\bLongConstantCompositeINTEL\b/,
    appliesTo: anyFile,
    message: 'the capability `LongConstantCompositeINTEL` is now `LongCompositesINTEL`',
  },
  {
    since: '0.10.0',
    line: /\bshow\W+commitsh\b/,
    appliesTo: anyFile,
    message: '`cargo gpu show commitsh` is gone: use `cargo gpu --version`',
  },
  {
    since: '0.11.0',
    line: /\bnaga-wgsl\b/,
    appliesTo: anyFile,
    message:
      'the target `naga-wgsl` writes its `.wgsl` file in place of the `.spv` file, and no longer beside it',
  },
];

const SEARCHED =
  /\.(rs|toml|ya?ml|nix|sh|ps1|bat|cmd)$|^(config|[Jj]ustfile|Makefile|Dockerfile.*)$/;
const MAX_BYTES = 2 ** 20;
const COMMENT = /^\s*(\/\/|#(?![![]))/;

function searchedText(path: string): string | null {
  const stats = SEARCHED.test(basename(path)) ? statOf(path) : null;
  try {
    return stats?.isFile() && stats.size <= MAX_BYTES ? readText(path) : null;
  } catch (error) {
    if (isDenied(error)) return null;
    throw error;
  }
}

/**
 * Lists the lines of `files` that are affected by a change between the old Rust-GPU and the release,
 * or that name one of `oldChannels`. A git revision's version is only a lower bound, so it may
 * already have some of those changes; then the old spellings are not found.
 */
export function findReleaseChanges(
  files: string[],
  { from, oldChannels }: { from: SourceReport[]; oldChannels: string[] },
  release: TargetRelease,
): UpgradeNote[] {
  const ahead = CHANGES.filter(
    ({ since }) =>
      !isOlder(release.version, since) &&
      from.some(({ version }) => version === null || isOlder(version, since)),
  );
  const searches = [
    ...ahead.map((it) => ({ ...it, message: `since ${it.since}, ${it.message}` })),
    ...oldChannels.map((channel) => ({
      line: new RegExp(channel.replaceAll('.', String.raw`\.`)),
      appliesTo: anyFile,
      message: `${channel} was the old Rust-GPU's nightly, and ${release.pin.channel} is the new one`,
    })),
  ].map((it) => ({ ...it, places: [] as UpgradeNote['places'] }));

  for (const path of searches.length > 0 ? files : []) {
    const text = searchedText(path);
    if (text === null) continue;
    const lines = text.split(/\r?\n/);
    for (const { line, places } of searches.filter((it) => it.appliesTo(text, basename(path))))
      for (const [index, it] of lines.entries())
        if (line.test(it) && !COMMENT.test(it)) places.push({ path, line: index + 1 });
  }
  return searches.flatMap(({ message, places }) => (places.length > 0 ? { message, places } : []));
}
