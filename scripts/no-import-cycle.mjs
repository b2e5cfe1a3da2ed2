// An ESLint rule that forbids files to import each other in a circle. eslint-plugin-import-x has a
// rule for this, but it skips imports of types, and those tie two files together just as much.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

/** Each `import`, `import()` and `export … from` in `text` that names another TypeScript file. */
function importsIn(file, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .flatMap(({ fileName, pos }) => {
      const base = resolve(dirname(file), fileName);
      const target = [`${base}.ts`, resolve(base, 'index.ts')].find(existsSync);
      return target ? [{ target, position: pos }] : [];
    });
}

/** An editor keeps ESLint running, so a file is read again once it has changed. */
const importsByFile = new Map();

function filesImportedBy(file) {
  const { mtimeMs } = statSync(file);
  if (importsByFile.get(file)?.mtimeMs !== mtimeMs) {
    const targets = importsIn(file, readFileSync(file, 'utf8')).map(({ target }) => target);
    importsByFile.set(file, { mtimeMs, targets });
  }
  return importsByFile.get(file).targets;
}

/**
 * The shortest chain of imports from `start` to `goal`. Files in `seen` are known not to lead
 * there.
 */
function chainBetween(start, goal, seen) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of filesImportedBy(file))
      if (!chains.has(next) && !seen.has(next)) chains.set(next, [...chain, next]);
  }
  for (const file of chains.keys()) seen.add(file);
  return null;
}

export const noImportCycle = {
  meta: {
    type: 'problem',
    schema: [],
    messages: {
      cycle: 'These files import each other: {{chain}}. Move what they share to a file of its own.',
    },
  },
  create: ({ filename, cwd, sourceCode, report }) => ({
    Program() {
      const seen = new Set();
      for (const { target, position } of importsIn(filename, sourceCode.text)) {
        const files = chainBetween(target, filename, seen);
        if (!files) continue;
        const chain = [filename, ...files].map((file) => relative(cwd, file)).join(' > ');
        report({ loc: sourceCode.getLocFromIndex(position), messageId: 'cycle', data: { chain } });
      }
    },
  }),
};
