// Generates shell completion scripts from the same definitions that parse the command line.
import type { Command, Option } from 'commander';
import { SPIRV_NAMES } from '../../diagnose/names';
import type { CommonOptions } from '../../index';
import { flag, oneOf, option } from '../../model/option';
import type { CommandDefinition } from '../command';
import { flagsOf } from '../flags';
import { quoteFish, quotePowerShell, quoteSh } from '../shells';

const NAME = 'rgpu-toolchain';

/**
 * The values that completion suggests for these flags. They are not declared as commander's
 * `choices`, because commander would then reject any name that is newer than our lists.
 */
const SUGGESTED_VALUES: Record<string, string[]> = {
  '--target': SPIRV_NAMES.targets.flatMap((it) => [it, it.replace('spirv-unknown-', '')]),
  '--capabilities': SPIRV_NAMES.capabilities,
  '--extensions': SPIRV_NAMES.extensions,
};

const valuesOf = ({ long = '', argChoices }: Option): string[] | undefined =>
  argChoices ?? SUGGESTED_VALUES[long];

interface Subcommand {
  name: string;
  description: string;
  /** The words that the command's first argument accepts, if it has a fixed set. */
  firstWords: string[] | undefined;
  options: Option[];
}

function subcommandsOf(program: Command): Subcommand[] {
  const help = program.createHelp();
  return help.visibleCommands(program).map((command) => ({
    name: command.name(),
    description: command.description(),
    firstWords: command.registeredArguments[0]?.argChoices,
    options: [
      ...help.visibleOptions(command),
      ...program.options.filter(({ long }) => long !== '--version'),
    ],
  }));
}

const spellingsOf = (options: Option[]): string[] =>
  options.flatMap(({ short, long }) => [short ?? [], long ?? []].flat());

/** Lists the flags and commands that take one of a fixed set of words, each with its words. */
function choicesOf(subcommands: Subcommand[]): [string, string[]][] {
  const choices = new Map<string, string[]>();
  for (const { name, firstWords, options } of subcommands) {
    if (firstWords) choices.set(name, firstWords);
    for (const option of options) {
      const values = valuesOf(option);
      if (option.long && values) choices.set(option.long, values);
    }
  }
  return [...choices];
}

function bash(subcommands: Subcommand[]): string {
  const offer = (pattern: string, words: string[]): string =>
    `    ${pattern}) words=${quoteSh(words.join(' '))} ;;`;
  return `_rgpu_toolchain() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} command= words= word
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ -z $command && $word != -* ]] && command=$word
  done
  case "$previous:$command:$current" in
${choicesOf(subcommands)
  .map(([flag, choices]) => offer(`${flag}:*`, choices))
  .join('\n')}
${offer(
  '*::*|*:help:*',
  subcommands.map(({ name }) => name),
)}
${subcommands.map(({ name, options }) => offer(`*:${name}:-*`, spellingsOf(options))).join('\n')}
  esac
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _rgpu_toolchain ${NAME}
`;
}

function zsh(subcommands: Subcommand[]): string {
  const among = (words?: string[]): string => (words ? `(${words.join(' ')})` : '_files');
  const specs = (option: Option): string[] => {
    const { short, long, description, required } = option;
    const value = required ? `:value:${among(valuesOf(option))}` : '';
    return [short ?? [], long ?? []]
      .flat()
      .map((flag) => quoteSh(`*${flag}[${description.replace(/[[\]:\\]/g, '\\$&')}]${value}`));
  };
  return `#compdef ${NAME}
_${NAME}() {
  if (( CURRENT == 2 )); then
    local -a subcommands=(
${subcommands.map(({ name, description }) => `      ${quoteSh(`${name}:${description}`)}`).join('\n')}
    )
    _describe command subcommands
    return
  fi
  shift words
  (( CURRENT-- ))
  case $words[1] in
${subcommands.map(({ name, firstWords, options }) => `    ${name}) _arguments ${options.flatMap(specs).join(' ')} '1:first:${among(firstWords)}' '*:path:_files' ;;`).join('\n')}
  esac
}
if [[ $funcstack[1] == _${NAME} ]]; then _${NAME} "$@"; else compdef _${NAME} ${NAME}; fi
`;
}

function fish(subcommands: Subcommand[]): string {
  const spec = (option: Option): string => {
    const { short, long, required, description } = option;
    const values = valuesOf(option);
    return [
      short && `-s ${short.slice(1)}`,
      long && `-l ${long.slice(2)}`,
      values ? `-x -a ${quoteFish(values.join(' '))}` : required && '-r',
      `-d ${quoteFish(description)}`,
    ]
      .filter(Boolean)
      .join(' ');
  };
  const lines = subcommands.flatMap(({ name, description, firstWords, options }) => [
    `-n __fish_use_subcommand -f -a ${name} -d ${quoteFish(description)}`,
    ...[...(firstWords ? [`-a ${quoteFish(firstWords.join(' '))}`] : []), ...options.map(spec)].map(
      (it) => `-n ${quoteFish(`__fish_seen_subcommand_from ${name}`)} ${it}`,
    ),
  ]);
  return lines.map((line) => `complete -c ${NAME} ${line}\n`).join('');
}

function powershell(subcommands: Subcommand[]): string {
  const rows = (pairs: [string, string[]][]): string =>
    pairs
      .map(
        ([key, words]) =>
          `    ${quotePowerShell(key)} = @(${words.map(quotePowerShell).join(', ')})`,
      )
      .join('\n');
  return `Register-ArgumentCompleter -Native -CommandName ${NAME} -ScriptBlock {
  param($current, $ast, $cursor)
  $flags = @{
${rows(subcommands.map(({ name, options }) => [name, spellingsOf(options)]))}
  }
  $choices = @{
${rows(choicesOf(subcommands))}
  }
  $before = @($ast.CommandElements | Where-Object { $_.Extent.EndOffset -lt $cursor } | ForEach-Object { "$_" })
  $command = $before | Select-Object -Skip 1 | Where-Object { $_ -notlike '-*' } | Select-Object -First 1
  $words = if ($choices.ContainsKey($before[-1])) { $choices[$before[-1]] }
    elseif (-not $command) { $flags.Keys | Sort-Object }
    elseif ($current -like '-*') { $flags[$command] }
  $words | Where-Object { $_ -like "$current*" }
}
`;
}

const COMPLETIONS = { bash, zsh, fish, powershell };

type CompletionShell = keyof typeof COMPLETIONS;

export const completionsCommand: CommandDefinition<CommonOptions & { shell: CompletionShell }> = {
  name: 'completions',
  description: 'Print a completion script for your shell',
  flags: flagsOf({ shell: option(oneOf(Object.keys(COMPLETIONS)), flag('<SHELL>', 'the shell')) }),
  examples: [
    'source <($0 completions bash)',
    '$0 completions fish | source',
    '$0 completions powershell | Out-String | Invoke-Expression',
  ],
  run({ shell }, session, program) {
    const script = COMPLETIONS[shell](subcommandsOf(program));
    session.answer({ shell, script }, script);
  },
};
