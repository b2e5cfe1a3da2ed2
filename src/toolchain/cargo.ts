// This is the only file that starts cargo. It chooses which cargo to run and with what environment,
// and callers give the arguments.
import { join } from 'node:path';
import { isNightly, minorOf, releaseOf } from '../model/compiler';
import { type Context, type Environment, warn } from '../support/context';
import { findProgram } from '../support/environment';
import { RgpuError } from '../support/errors';
import { JOBSERVER_FLAGS, type Jobserver } from '../support/jobserver';
import { type Outcome, run } from '../support/process';
import { isFile, readText } from '../support/read';
import { remove } from '../support/write';
import {
  type CargoArtifact,
  PROGRESS_ENVIRONMENT,
  isBarOrBlank,
  parseCargoMessage,
  parseProgress,
} from './cargo-output';
import { cleanEnvironment, neutralFolder, toolchainEnvironment } from './environment';
import { MODERN_CARGO, isWithin } from './features';
import { type Toolchain, programIn } from './identify';
import { pathToolchains, rustupToolchains } from './locate';

export const NEWER_CARGO_ADVICE = 'install a current Rust (`rustup toolchain install stable`)';

function isModern(toolchain: Toolchain): boolean {
  return isWithin(minorOf(toolchain.compiler), MODERN_CARGO);
}

function modernToolchain(preferred: Toolchain | null, context: Context): Toolchain | undefined {
  if (preferred && isModern(preferred)) return preferred;
  const rank = (it: Toolchain): number =>
    minorOf(it.compiler) + (isModern(it) && !isNightly(it.compiler) ? 1000 : 0);
  const [best] = [...rustupToolchains(context), ...pathToolchains(context), preferred ?? []]
    .flat()
    .filter((it) => isFile(programIn(it.sysroot, 'cargo')))
    .sort((a, b) => rank(b) - rank(a));
  return best;
}

export interface Listeners {
  /** Receives each of cargo's JSON messages. */
  onMessage?: ((line: string) => void) | undefined;
  /** Receives each line of cargo's stderr, and each line of stdout that is not a JSON message. */
  onLine: (line: string) => void;
}

export interface CargoBuild {
  ok: boolean;
  artifacts: CargoArtifact[];
}

export class Cargo {
  private constructor(
    readonly program: string,
    private readonly env: Environment,
    private readonly context: Context,
    private readonly jobserver?: number,
  ) {}

  static of(toolchain: Toolchain, context: Context): Cargo {
    const own = programIn(toolchain.sysroot, 'cargo');
    // Nix installs cargo and rustc in different folders. So if a toolchain has no cargo of its own
    // and is not managed by rustup (its `name` is null), we use the cargo on PATH.
    const program =
      isFile(own) || toolchain.name !== null ? own : findProgram('cargo', context.env);
    if (program !== null && isFile(program))
      return new Cargo(program, toolchainEnvironment(toolchain, context), context);
    const hint = toolchain.name
      ? `run \`rustup component add --toolchain ${toolchain.name} cargo\``
      : 'install cargo beside its rustc, or put it on PATH';
    throw new RgpuError('component-missing', `${toolchain.sysroot} has no cargo`, hint);
  }

  /**
   * Returns a cargo for resolving and downloading dependencies. It is the cargo of the toolchain
   * `preferred` if that is recent enough (`MODERN_CARGO`). Otherwise it is the newest one that is
   * installed, except that a recent enough stable cargo wins over any nightly. rustup's overrides
   * are ignored, so the choice is the same in every folder.
   */
  static modern(preferred: Toolchain | null, context: Context): Cargo {
    const best = modernToolchain(preferred, context);
    if (best) return Cargo.of(best, context);
    const program = findProgram('cargo', context.env);
    if (program !== null) return new Cargo(program, cleanEnvironment(context), context);
    const hint = 'install a stable Rust, or name a toolchain with --toolchain';
    throw new RgpuError('program-missing', 'cargo is needed, and none is installed', hint);
  }

  /**
   * Returns a cargo that, when it writes a lockfile, prefers versions of dependencies whose
   * `rust-version` is old enough. It warns if every installed cargo is too old to do that.
   */
  static lockingFor(toolchain: Toolchain, context: Context): Cargo {
    const best = modernToolchain(toolchain, context);
    if (best && !isModern(best)) {
      const problem = `cargo ${releaseOf(best.compiler)} locks the newest versions, even those that need a newer Rust`;
      warn(context, `${problem}: ${NEWER_CARGO_ADVICE} to have them chosen for this compiler`);
    }
    return Cargo.modern(toolchain, context).with({
      CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS: 'fallback',
    });
  }

  with(variables: Environment): Cargo {
    return new Cargo(this.program, { ...this.env, ...variables }, this.context, this.jobserver);
  }

  /** Limits cargo to a fixed number of jobs, or to as many as a jobserver allows at each moment. */
  limitedTo(jobs: number | Jobserver): Cargo {
    if (typeof jobs === 'number') return this.with({ CARGO_BUILD_JOBS: String(jobs) });
    const env = { ...this.env, CARGO_MAKEFLAGS: JOBSERVER_FLAGS };
    return new Cargo(this.program, env, this.context, jobs.descriptor);
  }

  /** Makes cargo put everything that it compiles into `folder`, whatever a config file says. */
  writingTo(folder: string): Cargo {
    return this.with({ CARGO_TARGET_DIR: folder, CARGO_BUILD_BUILD_DIR: folder });
  }

  /**
   * Runs a cargo command that compiles nothing. If cargo reports an error, the result's `stderr`
   * leaves out everything before the first one.
   */
  async run(args: string[], cwd = neutralFolder(this.context)): Promise<Outcome> {
    await this.forgetFailedProbes();
    const command = { program: this.program, args: [...args, '--color=never'], env: this.env, cwd };
    const { stderr, ...outcome } = await run(command, this.context);
    return { ...outcome, stderr: stderr.slice(Math.max(0, stderr.search(/^error/m))) };
  }

  /** Runs a command that compiles. `args` must ask for a JSON message format. */
  async compile(
    args: string[],
    cwd: string,
    { onMessage, onLine }: Listeners,
  ): Promise<CargoBuild> {
    await this.forgetFailedProbes();
    const artifacts: CargoArtifact[] = [];
    const onStdout = (line: string): void => {
      const named = parseCargoMessage(line);
      if (named === null) return onLine(line);
      onMessage?.(line);
      artifacts.push(...named);
    };
    const command = { program: this.program, args, env: this.env, cwd, onStdout, onStderr: onLine };
    const { ok } = await run({ ...command, descriptor: this.jobserver }, this.context);
    return { ok, artifacts };
  }

  /**
   * Like `compile`, but reports cargo's progress bar as progress events named `label`. The rest of
   * cargo's text output is not shown. It is passed to `log` and returned as `lines`.
   */
  async compileWithProgress(
    label: string,
    args: string[],
    cwd = neutralFolder(this.context),
    log?: (line: string) => void,
  ): Promise<CargoBuild & { lines: string[] }> {
    const lines: string[] = [];
    const onLine = (line: string): void => {
      const progress = parseProgress(line);
      if (progress) this.context.report({ type: 'progress', label, unit: 'crates', ...progress });
      if (isBarOrBlank(line)) return;
      lines.push(line);
      log?.(line);
    };
    try {
      return { ...(await this.with(PROGRESS_ENVIRONMENT).compile(args, cwd, { onLine })), lines };
    } finally {
      this.context.report({ type: 'progress-end' });
    }
  }

  /**
   * cargo caches rustc's answers to its queries in `.rustc_info.json`. A failure stays there until
   * rustc changes, even after its cause is fixed, so we remove a file that records one.
   */
  private async forgetFailedProbes(): Promise<void> {
    const path = this.env.CARGO_TARGET_DIR && join(this.env.CARGO_TARGET_DIR, '.rustc_info.json');
    if (path && /"success":\s*false/.test(readText(path) ?? '')) await remove(path);
  }
}
