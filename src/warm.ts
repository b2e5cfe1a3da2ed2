// The part of the API that a warm `which` or `install` needs, small enough to load on every build.
import { findReady, lookUp } from './look-up';
import { type InstallOptions, createContext } from './options';
import { type InstalledReport, reportInstallation } from './report';
import { chooseSource } from './source/choose';

/** Null whenever there is anything to do or to explain. */
export function answerIfWarm(
  command: 'which' | 'install',
  options: InstallOptions,
): InstalledReport | null {
  try {
    const context = createContext(options);
    const found =
      command === 'which'
        ? lookUp(options, context)
        : findReady(chooseSource(options, context), options, context);
    return found && reportInstallation(found);
  } catch {
    return null;
  }
}
