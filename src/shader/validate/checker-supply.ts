// Gets the naga checkers that a build will need while its shaders compile, because compiling a
// checker for the first time takes about as long as a first shader build.
import type { CachedChecker } from '../../cache/checker';
import { markUsed } from '../../cache/last-use';
import { takeLease } from '../../cache/lease';
import type { Context, ProgressEvent } from '../../support/context';
import type { ShaderPlan } from '../plan/plan';
import { provideChecker } from './compile-checker';
import { lockedNaga } from './naga-version';

/**
 * All plans of one build share a workspace and a toolchain, and so they share a checker. Until this
 * is disposed of, the `prune` command leaves that checker in the cache. Disposing of it stops a
 * compile that nobody has waited for, so that a shader's errors are not delayed.
 */
export class CheckerSupply implements AsyncDisposable {
  private readonly stop = new AbortController();
  private checker: Promise<CachedChecker> | undefined;
  private lease: AsyncDisposable | null = null;
  /** The terminal shows one task's progress, so the checker's is hidden while shaders compile. */
  private isAwaited = false;

  constructor(private readonly context: Context) {}

  start(plan: ShaderPlan): void {
    this.checker ??= this.provide(plan);
    // A failure is reported by `get`, if that is ever called.
    this.checker.catch(() => undefined);
  }

  get(plan: ShaderPlan): Promise<CachedChecker> {
    this.isAwaited = true;
    return (this.checker ??= this.provide(plan));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.stop.abort();
    await this.checker?.catch(() => undefined);
    await this.lease?.[Symbol.asyncDispose]();
  }

  private async provide(plan: ShaderPlan): Promise<CachedChecker> {
    const { signal: outer, report } = this.context;
    const context: Context = {
      ...this.context,
      signal: AbortSignal.any([this.stop.signal, ...(outer ? [outer] : [])]),
      report: (event: ProgressEvent) => {
        if (this.isAwaited || !event.type.startsWith('progress')) report(event);
      },
    };
    for (;;) {
      const checker = await provideChecker(lockedNaga(plan.project, context), plan, context);
      await markUsed(checker.folder);
      // There is no lease if another command has just removed the checker.
      this.lease = await takeLease(checker, `validating ${plan.shader.name}`, context);
      if (this.lease) return checker;
    }
  }
}
