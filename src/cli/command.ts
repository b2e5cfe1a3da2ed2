// Describes a CLI command as data, and registers it with commander, the argument parser.
import type { Command } from 'commander';
import type { CommonOptions } from '../index';
import { type CommandFlag, addFlags } from './flags';
import type { Session } from './session';

export interface CommandDefinition<Options extends CommonOptions = CommonOptions> {
  name: string;
  description: string;
  /**
   * Replaces the usage line that commander generates. If the text contains `-- `, the command takes
   * the arguments after `--` unparsed, in `session.trailing`.
   */
  usage?: string;
  flags: CommandFlag[];
  /** In an example, `$0` stands for the program's name. */
  examples: string[];
  /**
   * `options` holds the values of the flags that were given, together with the options that every
   * command passes to the API, such as the abort signal and the progress callback.
   */
  run(options: Options, session: Session, program: Command): Promise<void> | void;
}

export function addExamples(command: Command, examples: string[]): Command {
  const text = examples.map((line) => `  ${line.replace('$0', 'rgpu-toolchain')}`).join('\n');
  return command.addHelpText('after', `\nExamples:\n${text}`);
}

export function addCommand(
  program: Command,
  definition: CommandDefinition,
  session: Session,
): void {
  const command = program.command(definition.name).description(definition.description);
  if (definition.usage) command.usage(definition.usage);
  const readOptions = addFlags(command, definition.flags);
  command.action(() => definition.run({ ...session.options, ...readOptions() }, session, program));
  addExamples(command, definition.examples);
}
