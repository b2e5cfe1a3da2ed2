// Programs written against a release keep working: those that run the command line.
import { appendFileSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import { type Sandbox, sandbox } from '../support/sandbox';
import { eventually } from '../support/scenes';
import { type Build, RELEASES, released, today } from './releases';
import { TARGET, captures, codeOf, makeKeys, missingFrom, untouchedBox } from './scenes';

async function helpOf(box: Sandbox, { cli }: Build, ...command: string[]) {
  const { stdout } = await box.run([...command, '--help'], { cli });
  return stdout.split('\nExamples:')[0]!.replace(/\n {3,}/g, ' ');
}

async function commandsOf(box: Sandbox, build: Build) {
  return captures(await helpOf(box, build), /^ {2}([a-z][\w-]*)/gm);
}

/** Lists what a help page lets a caller rely on: arguments, flags, short forms and choices. */
function offersOf(command: string, help: string) {
  const usage = /^Usage: \S+(.*)/.exec(help)?.[1] ?? '';
  const places = captures(usage.split(/ \[?-- /)[0]!, /([<[][A-Z])/g);
  const required = places.filter((it) => it.startsWith('<')).length;
  const rows = [...help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+|[A-Z_]+)( [<[]\S+)? {2}(.*)/gm)];
  return [
    ...places.map((_, index) => `takes argument ${index + 1}`),
    ...places.flatMap((_, index) => (index < required ? [] : `needs no argument ${index + 1}`)),
    ...rows.flatMap(([, short, name, value, text]) => {
      const term = name!.startsWith('-') ? name : 'an argument';
      const choices = captures(/\(choices: (.*?)\)/.exec(text!)?.[1] ?? '', /"(.*?)"/g);
      return [
        `${term}${value ? ' VALUE' : ''}`,
        ...(short ? [`${short} is ${term}`] : []),
        ...choices.map((choice) => `${term} may be ${choice}`),
      ];
    }),
  ].map((offer) => `${command}: ${offer}`);
}

/** Lists the path of every field in a JSON value, alone and with its type. A null has no type. */
function fieldsOf(value: unknown, path: string): string[] {
  if (value === null) return [path];
  if (Array.isArray(value)) {
    return [path, `${path}: array`, ...value.flatMap((it) => fieldsOf(it, `${path}[]`))];
  }
  const inner = typeof value === 'object' ? Object.entries(value) : [];
  return [
    ...[path, `${path}: ${typeof value}`],
    ...inner.flatMap(([name, it]) => fieldsOf(it, `${path}.${name}`)),
  ];
}

/** Runs each of `commands` with a build, and notes every exit code, error code and JSON field. */
async function tour({ cli }: Build, commands: string[], context: TestContext) {
  const { box } = await untouchedBox(context);
  const facts: string[] = [];
  const run = async (line: string, stopWhen?: (stdout: string) => boolean) => {
    if (!commands.includes(line.split(' ')[0]!)) return null;
    const { child, output, done } = box.start(['--json', ...line.split(' ')], { cli });
    if (stopWhen) {
      context.onTestFinished(() => void child.kill('SIGKILL'));
      await eventually(() => stopWhen(output.stdout) || child.exitCode !== null);
      child.kill('SIGINT');
    }
    const { status, stdout } = await done;
    const document = stdout === '' ? null : JSON.parse(stdout);
    // A number tells apart two runs of the same command line.
    const step = `${line} (${facts.filter((it) => it.includes(' exits with ')).length + 1})`;
    facts.push(`${step} exits with ${status}`, ...fieldsOf(document, `${step} prints $`));
    if (document?.error) facts.push(`${step} fails with ${document.error.code}`);
    return document;
  };
  const runAll = async (lines: string) => {
    for (const line of lines.trim().split(/\n\s*/)) await run(line);
  };

  await makeKeys(box, 'team');
  box.write({ 'broken/Cargo.toml': '[package' });
  await runAll(`
    install --no-such-flag
    resolve nowhere
    resolve broken
    resolve shader --offline
    resolve --rust-gpu 0.11.0 --offline
    cache-key shader
    which shader
    install shader --no-build
    inspect shader/Cargo.toml
    new project --template compute
    new project
    show targets
    show capabilities
    show extensions
    show cache-directory
    show spirv-source shader
    shim shims
    shim shims --remove`);
  const { backend } = await run(`install shader --target ${TARGET}`);
  box.write({ 'backend.dylib': readFileSync(backend.path) });
  await runAll(`
    which shader
    inspect backend.dylib
    build shader --output-dir single
    build shader --output-dir many --multimodule
    build shader --output-dir bevy --format bevy
    check shader
    clippy shader
    env shader --target ${TARGET}
    exec shader -- node -e process.exit(7)
    exec shader -- no-such-program
    completions bash
    pack shader --out packed --sign team.key
    publish packed published
    list
    verify
    doctor shader
    doctor broken
    prune --dry-run`);
  await run('watch shader --output-dir watched', (stdout) => stdout.endsWith('\n'));
  const manifest = JSON.parse(readFileSync(box.path('many', 'manifest.json'), 'utf8'));
  facts.push(...fieldsOf(manifest, 'manifest.json holds $'));
  for (const name of readdirSync(box.path('bevy'))) facts.push(`--format bevy writes ${name}`);

  box.write({ 'shader/src/lib.rs': '// BROKEN' });
  await run('build shader --output-dir single');
  appendFileSync(backend.path, 'damage');
  await runAll(`
    verify
    verify --repair
    uninstall shader
    install shader --registry published --trusted-key team.key
    install shader --registry published --trusted-key team.pub`);
  return facts;
}

/** Reads docs/errors.md, which test/reference.test.ts keeps equal to the program's own table. */
function exitCodesOf({ root }: Build) {
  const page = readFileSync(join(root, 'docs', 'errors.md'), 'utf8');
  return [...page.matchAll(/^\| `([\w-]+)` +\| (.*?) +\|/gm)].map(([, code, exit]) => ({
    code,
    exit,
  }));
}

describe.for(RELEASES)('the command line of %s', (commit) => {
  test('keeps every command, argument, flag and choice', async () => {
    const [box, old] = [sandbox(), released(commit)];
    const commands = await commandsOf(box, old);
    expect(missingFrom(await commandsOf(box, today), commands)).toEqual([]);

    const [before, now] = await Promise.all(
      [old, today].map(async (build) => {
        const offers = offersOf('alone', await helpOf(box, build));
        for (const it of commands) offers.push(...offersOf(it, await helpOf(box, build, it)));
        return offers;
      }),
    );
    // These samples prove that each kind of line in the help was parsed.
    const samples = [
      'build: -o is --output-dir',
      'build: --output-dir VALUE',
      'build: needs no argument 1',
      'install: --tools may be auto',
      'publish: takes argument 2',
      'completions: an argument may be fish',
    ];
    expect(missingFrom(before!, samples)).toEqual([]);
    expect(missingFrom(now!, before!)).toEqual([]);
  });

  test('keeps every error code, with its exit code', () => {
    const before = exitCodesOf(released(commit));
    expect(before).toContainEqual({ code: 'not-installed', exit: '3' });
    expect(exitCodesOf(today)).toEqual(expect.arrayContaining(before));

    const [oldCode, newCode] = [codeOf(released(commit)), codeOf(today)];
    const usedIn = (text: string) =>
      before.map(({ code }) => code!).filter((code) => text.includes(`"${code}"`));
    expect(usedIn(oldCode)).toContain('rustup-failed');
    expect(missingFrom(usedIn(newCode), usedIn(oldCode))).toEqual([]);
  });

  test('keeps the exit code and the JSON fields of every command', async (context) => {
    requirePrograms(context, 'minisign');
    const old = released(commit);
    const commands = await commandsOf(sandbox(), old);
    const [before, now] = await Promise.all([old, today].map((it) => tour(it, commands, context)));
    const succeeded = captures(before.join('\n'), /^(\S+).* exits with 0$/gm);
    // These commands print no JSON document of their own.
    const toured = [...succeeded, 'exec', 'editor-check', 'help'];
    expect(missingFrom(toured, commands), 'not in the tour').toEqual([]);
    expect(missingFrom(now, before)).toEqual([]);
  });
});
