// The runs of cargo that compile a backend's Rust crates by one recipe. A recipe is a set of build
// settings: `plain` is cargo's ordinary release build, and `fast` is tuned to take less time.
import { appendFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Tools } from '../../model/backend-id';
import { minorOf, satisfiesPin } from '../../model/compiler';
import { BACKEND_CRATE, revisionOf } from '../../model/source';
import { type Context, detail } from '../../support/context';
import { type RgpuError, diagnosed } from '../../support/errors';
import type { Jobserver } from '../../support/jobserver';
import { platform } from '../../support/platform';
import { isFolder, isInside, readText } from '../../support/read';
import { remove } from '../../support/write';
import { buildFailure } from '../../toolchain/build-failure';
import { Cargo } from '../../toolchain/cargo';
import type { CargoArtifact } from '../../toolchain/cargo-output';
import { UNSTABLE_CONFIG_FLAG, isWithin } from '../../toolchain/features';
import type { ProbedToolchain } from '../../toolchain/identify';
import type { Checkout } from '../source/checkouts';
import type { BuildFolder } from './build-folder';
import type { Recipe } from './recipe';
import type { BackendWorkspace } from './workspace';

const CXX_FAILED = /failed to run custom build command for `spirv-tools-sys/;
const CXX_ADVICE =
  'pass `--tools installed`, which compiles no C++ and runs spirv-opt and spirv-val from PATH';

export interface BackendBuild {
  checkout: Checkout;
  toolchain: ProbedToolchain;
  tools: Tools;
  /** When true, the backend's own crates are compiled again even if cargo finds them fresh. */
  rebuild: boolean;
  /** When true, the `fast` recipe is not tried. */
  plainBuild: boolean;
}

export interface CompiledBackend {
  dylib: string;
  /**
   * The folders of the path packages that went into the dylib. Those inside our cache are left out,
   * since they are only temporary copies of the source.
   */
  packageFolders: string[];
}

export class RustBuild {
  private readonly cargo: Cargo;

  constructor(
    private readonly build: BackendBuild,
    private readonly recipe: Recipe,
    private readonly workspace: BackendWorkspace,
    private readonly folder: BuildFolder,
    /** cargo's output is appended to this file. */
    private readonly log: string,
    private readonly context: Context,
  ) {
    const { checkout, toolchain } = build;
    this.cargo = Cargo.of(toolchain, context)
      .writingTo(folder.target)
      .with({
        ...recipe.profile,
        CARGO_INCREMENTAL: checkout.source.kind === 'path' ? '1' : '0',
        RUSTGPU_SKIP_TOOLCHAIN_CHECK: this.isPinned() ? undefined : '1',
      });
  }

  /**
   * Cleans Rust-GPU's own crates out of the target folder if another revision or recipe built them,
   * or if a rebuild was asked for. cargo tells two revisions apart only by their file times, so
   * without this it could take the old build for fresh.
   */
  async prepare(): Promise<void> {
    const { folder, workspace } = this;
    const builtBy = `${revisionOf(this.build.checkout.source)} ${this.recipe.name}`;
    const isSameBuild = !this.build.rebuild && readText(folder.lastBuiltByFile) === builtBy;
    if (isFolder(folder.target) && !isSameBuild) {
      const packages = workspace.locked.flatMap(({ name, source }) =>
        source ? [] : ['--package', name],
      );
      const args = ['clean', ...this.commonArguments(), ...packages];
      if (!(await this.cargo.run(args, workspace.cwd)).ok) await remove(folder.target);
    }
    await writeFile(folder.lastBuiltByFile, builtBy);
  }

  /**
   * Has cargo download and compile one dependency, and returns the folder of its source. Returns
   * null if a local folder takes the published crate's place.
   */
  async fetchCrate(name: string): Promise<string | null> {
    const args = ['build', '--package', name, ...this.compileArguments()];
    const lines: string[] = [];
    const onLine = (line: string): void => {
      lines.push(line);
      this.appendToLog(line);
    };
    const { ok, artifacts } = await this.cargo.compile(args, this.workspace.cwd, { onLine });
    if (!ok) throw this.failure(lines);
    const found = artifacts.find((it) => it.name === name.replaceAll('-', '_') || it.name === name);
    return found?.manifest && !found.localManifest ? dirname(found.manifest) : null;
  }

  /**
   * Compiles only the backend's dependencies. cargo has no flag for that, so rustc gets
   * `--print=sysroot` for the backend's own crate, which makes it exit without compiling that one.
   */
  async compileDependencies(jobs: number | Jobserver): Promise<void> {
    await this.compile(this.cargo.limitedTo(jobs), 'rustc', ['--', '--print=sysroot']);
  }

  async compileAll(): Promise<CompiledBackend> {
    const artifacts = await this.compile(this.cargo, 'build', []);
    const dylib = artifacts
      .flatMap(({ name, files }) => (name === BACKEND_CRATE ? files : []))
      .findLast((file) => file.endsWith(platform.dylibSuffix));
    if (dylib === undefined) throw this.failure(['error: cargo reported no dylib']);
    const folders = artifacts.flatMap(({ localManifest }) =>
      localManifest ? dirname(localManifest) : [],
    );
    return { dylib, packageFolders: folders.filter((it) => !isInside(it, this.context.home)) };
  }

  private async compile(cargo: Cargo, verb: string, trailing: string[]): Promise<CargoArtifact[]> {
    const feature = `use-${this.build.tools}-tools`;
    const args = [
      ...[verb, '--lib', ...this.compileArguments()],
      ...(this.workspace.features.includes(feature)
        ? ['--no-default-features', '--features', feature]
        : []),
      ...trailing,
    ];
    this.appendToLog(`cargo ${args.join(' ')}`);
    const { ok, artifacts, lines } = await cargo.compileWithProgress(
      'building',
      args,
      this.workspace.cwd,
      this.appendToLog,
    );
    if (!ok) throw this.failure(lines);
    return artifacts;
  }

  private commonArguments(): string[] {
    const { host } = this.build.toolchain;
    return ['--release', '--locked', '--target', host, '--manifest-path', this.workspace.manifest];
  }

  private compileArguments(): string[] {
    const { config } = this.recipe;
    const isConfigUnstable = isWithin(minorOf(this.build.toolchain.compiler), UNSTABLE_CONFIG_FLAG);
    return [
      ...['--message-format=json-render-diagnostics', ...this.commonArguments()],
      ...(isConfigUnstable && config.length > 0 ? ['-Zunstable-options'] : []),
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
        : 'fix the cause above and run this again; what has compiled is kept';
    const error = buildFailure('the backend', lines, this.log, advice, this.context);
    // `buildFailure` replaces our advice if it finds another cause, such as a lack of disk space or
    // memory. The error is labelled as a C++ failure only if the advice was kept.
    return error.hint === CXX_ADVICE ? diagnosed('cxx-failed', error.message, error.hint) : error;
  }

  private readonly appendToLog = (line: string): void => {
    detail(this.context, line);
    try {
      appendFileSync(this.log, `${line}\n`);
    } catch {
      // The log cannot be written on a full disk, but the error message still shows the cause.
    }
  };
}
