// The runs of cargo that compile a backend's Rust crates.
import { appendFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { area } from '../../cache/layout';
import { type Tools, keyOf } from '../../model/backend-id';
import { minorOf, satisfiesPin } from '../../model/compiler';
import { BACKEND_CRATE, revisionOf } from '../../model/source';
import { type Context, detail, warn } from '../../support/context';
import { type RgpuError, diagnosed } from '../../support/errors';
import type { Jobserver } from '../../support/jobserver';
import { platform, platformOfHost } from '../../support/platform';
import { isFolder, isInside, readText } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { Cargo } from '../../toolchain/cargo';
import { type CargoArtifact, buildFailure } from '../../toolchain/cargo-output';
import type { ProbedToolchain } from '../../toolchain/identify';
import type { Checkout } from '../source/checkouts';
import { borrowCrates } from './borrowed-crates';
import type { BuildFolder } from './build-folder';
import type { Shortcut } from './shortcut';
import { trimRspirv } from './trimmed-rspirv';
import { type Machine, PROFILE, type Tuning, tuningFor } from './tuning';
import type { BackendWorkspace } from './workspace';

/** What would stop any build of the workspace. */
const CANNOT_FETCH = /failed to (download|get|load source)|no matching package|--locked|--offline/;

const CXX_FAILED = /failed to run custom build command for `spirv-tools-sys/;
const CXX_ADVICE =
  'pass `--tools installed`, which compiles no C++ and runs spirv-opt and spirv-val from PATH';

/** Before this, cargo's `--config` is unstable. */
const STABLE_CONFIG_SINCE = 63;

/** Those of `tuning.ts` have not been tried on older compilers. */
const UNSTABLE_FLAGS_SINCE = 99;
const RUSTC_CRASHED =
  /internal compiler error|compiler unexpectedly panicked|deadlock|SIGABRT|SIGSEGV/;

export interface BackendBuild {
  checkout: Checkout;
  toolchain: ProbedToolchain;
  tools: Tools;
  /** Compile the backend's own crates again even if cargo finds them fresh. */
  rebuild: boolean;
}

export interface CompiledBackend {
  dylib: string;
  /** Of the packages that cargo took from folders of the user's. */
  packageFolders: string[];
}

/** Each method takes the `--config` settings that link our SPIRV-Tools library, or none. Runs share work only if they are equal. */
export class RustBuild {
  private readonly cargo: Cargo;
  private readonly log: string;
  private readonly machine: Machine;
  private shortcuts: Shortcut[] = [];

  constructor(
    readonly build: BackendBuild,
    readonly workspace: BackendWorkspace,
    private readonly folder: BuildFolder,
    jobs: number,
    private readonly context: Context,
  ) {
    const { checkout, toolchain, tools } = build;
    const key = keyOf({ source: checkout.source, compiler: toolchain.compiler, tools });
    this.log = area(context.home, 'logs', `${key}.log`);
    const takesUnstableFlags =
      checkout.source.kind !== 'path' && minorOf(toolchain.compiler) >= UNSTABLE_FLAGS_SINCE;
    const hasThreads = takesUnstableFlags && jobs > 1;
    this.machine = { host: toolchain.host, jobs, takesUnstableFlags, hasThreads };
    this.cargo = Cargo.of(toolchain, context)
      .writingTo(folder.target)
      .with({
        ...PROFILE,
        CARGO_INCREMENTAL: checkout.source.kind === 'path' ? '1' : '0',
        RUSTGPU_SKIP_TOOLCHAIN_CHECK: this.isPinned() ? undefined : '1',
      });
  }

  /** Cargo tells two revisions of a workspace apart only by file times, which must decide nothing. */
  async prepare(): Promise<void> {
    const { folder, workspace } = this;
    const occupant = revisionOf(this.build.checkout.source);
    if (
      isFolder(folder.target) &&
      (this.build.rebuild || readText(folder.occupantFile) !== occupant)
    ) {
      const packages = workspace.locked.flatMap(({ name, source }) =>
        source ? [] : ['--package', name],
      );
      const args = ['clean', ...this.commonArguments(), ...packages];
      if (!(await this.cargo.run(args, workspace.cwd)).ok) await remove(folder.target);
    }
    await writeFile(folder.occupantFile, occupant);
    await writeAtomically(this.log, '');
    if (this.build.checkout.source.kind === 'path') return;
    const { host, takesUnstableFlags } = this.machine;
    const canBorrow = takesUnstableFlags && platformOfHost(host).name === 'linux';
    this.shortcuts = [
      await trimRspirv(workspace, host, this.cargo, this.context),
      canBorrow ? await borrowCrates(workspace, this.build.toolchain) : null,
    ].filter((it) => it !== null);
  }

  async dropShortcuts(dropped = this.shortcuts): Promise<void> {
    this.shortcuts = this.shortcuts.filter((it) => !dropped.includes(it));
    for (const { undo } of dropped) await undo?.();
  }

  /** Has cargo download one small crate and nothing else. Null unless it is the published one. */
  async folderOf(name: string, config: string[]): Promise<string | null> {
    const args = ['build', '--package', name, ...this.compileArguments(config)];
    const lines: string[] = [];
    const onLine = (line: string): void => {
      lines.push(line);
      this.appendToLog(line);
    };
    const { ok, artifacts } = await this.cargo.compile(args, this.workspace.cwd, { onLine });
    if (!ok && CANNOT_FETCH.test(lines.join())) throw this.failure(lines);
    const found = artifacts.find((it) => it.name === name.replaceAll('-', '_') || it.name === name);
    return found?.manifest && !found.localManifest ? dirname(found.manifest) : null;
  }

  /** All but the backend's own crate, for which rustc is told to print something and stop. */
  async compileDependencies(config: string[], jobs: number | Jobserver): Promise<void> {
    await this.compile(this.cargo.limitedTo(jobs), config, ['--', '--print=sysroot']);
  }

  /** With the flags of a version object, the backend is a `cdylib`. */
  async compileAll(config: string[], versionObject: string[] | null): Promise<CompiledBackend> {
    // Those who work on Rust-GPU want their backtraces and warnings.
    const isUsers = this.build.checkout.source.kind === 'path';
    const artifacts = await this.compile(this.cargo, config, [
      ...(versionObject ? ['--crate-type=cdylib', '--', ...versionObject] : ['--']),
      ...(isUsers ? [] : ['--cap-lints=allow']),
      ...(isUsers || !platform.loadsStrippedDylibs ? [] : ['-Cstrip=symbols']),
    ]);
    const dylib = artifacts
      .flatMap(({ name, files }) => (name === BACKEND_CRATE ? files : []))
      .findLast((file) => file.endsWith(platform.dylibSuffix));
    if (dylib === undefined) throw this.failure(['error: cargo reported no dylib']);
    await remove(this.log);
    const folders = artifacts.flatMap(({ localManifest }) =>
      localManifest ? dirname(localManifest) : [],
    );
    return { dylib, packageFolders: folders.filter((it) => !isInside(it, this.context.home)) };
  }

  private async compile(
    cargo: Cargo,
    config: string[],
    forLastCrate: string[],
  ): Promise<CargoArtifact[]> {
    const feature = `use-${this.build.tools}-tools`;
    const args = [
      ...['rustc', '--lib', ...this.compileArguments(config)],
      ...(this.workspace.features.includes(feature)
        ? ['--no-default-features', '--features', feature]
        : []),
      ...forLastCrate,
      ...this.tuning(config).lastCrate,
      ...this.shortcuts.flatMap((it) => it.lastCrate),
    ];
    this.appendToLog(`cargo ${args.join(' ')}`);
    const { ok, artifacts, lines } = await cargo.compileWithProgress(
      'building',
      args,
      this.workspace.cwd,
      this.appendToLog,
    );
    if (ok) return artifacts;
    if (!(await this.avoid(lines.join('\n')))) throw this.failure(lines);
    return this.compile(cargo, config, forLastCrate);
  }

  /** Gives up whatever of ours may have caused that output. False if nothing can have. */
  private async avoid(failure: string): Promise<boolean> {
    if (this.machine.hasThreads && RUSTC_CRASHED.test(failure)) {
      warn(this.context, 'rustc crashed, so it starts again with one thread for each crate');
      this.machine.hasThreads = false;
      return true;
    }
    const suspect = this.shortcuts.find((it) => it.failure.test(failure));
    if (!suspect) return false;
    warn(this.context, `the backend is compiled again, ${suspect.instead}`);
    await this.dropShortcuts([suspect]);
    return true;
  }

  private tuning(config: string[]): Tuning {
    const locked = this.workspace.locked.map(({ name }) => name);
    return tuningFor(locked, this.machine, config.length > 0);
  }

  private commonArguments(): string[] {
    const { host } = this.build.toolchain;
    return ['--release', '--locked', '--target', host, '--manifest-path', this.workspace.manifest];
  }

  private compileArguments(config: string[]): string[] {
    const isStable = minorOf(this.build.toolchain.compiler) >= STABLE_CONFIG_SINCE;
    return [
      ...['--message-format=json-render-diagnostics', ...this.commonArguments()],
      ...(isStable ? [] : ['-Zunstable-options']),
      ...this.tuning(config).args,
      ...this.shortcuts.flatMap((it) => it.cargoArgs),
      ...config.flatMap((setting) => ['--config', setting]),
    ];
  }

  private isPinned(): boolean {
    const { checkout, toolchain } = this.build;
    return checkout.pin !== null && satisfiesPin(toolchain, checkout.pin);
  }

  private failure(lines: string[]): RgpuError {
    const { pin } = this.build.checkout;
    const isCxx = this.build.tools === 'compiled' && lines.some((line) => CXX_FAILED.test(line));
    const advice = isCxx
      ? CXX_ADVICE
      : pin && !this.isPinned()
        ? `this revision was written for ${pin.channel}: leave out --toolchain to use it`
        : 'mend the cause above and run this again; what has compiled is kept';
    const error = buildFailure('the backend', lines, this.log, advice, this.context);
    // A full disk or a killed compiler has a better remedy.
    return error.hint === CXX_ADVICE ? diagnosed('cxx-failed', error.message, error.hint) : error;
  }

  private readonly appendToLog = (line: string): void => {
    detail(this.context, line);
    try {
      appendFileSync(this.log, `${line}\n`);
    } catch {
      // With the disk full, the error still shows the cause.
    }
  };
}
