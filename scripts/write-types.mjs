// Writes dist/types/index.d.ts. It holds only the public types, so that users need neither Node's
// nor valibot's types, nor a recent TypeScript.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { generateDtsBundle } from 'dts-bundle-generator';
import ts from 'typescript';

const root = join(import.meta.dirname, '..');
const folder = join(root, 'dist', 'types');
const tsconfig = join(root, 'tsconfig.json');
const filePath = join(folder, 'index.d.ts');

/** A member of an interface, with the comment that stands above its declaration. */
function memberText(symbol, checker, place) {
  const comment = ts.displayPartsToString(symbol.getDocumentationComment(checker));
  const mark = symbol.flags & ts.SymbolFlags.Optional ? '?' : '';
  const flags = ts.TypeFormatFlags.NoTruncation;
  const type = checker.typeToString(checker.getTypeOfSymbol(symbol), place, flags);
  const text = `${symbol.name}${mark}: ${mark ? type.replace(/ \| undefined$/, '') : type};\n`;
  return comment ? `/** ${comment} */\n${text}` : text;
}

/**
 * In the source, an interface of options extends a type such as `OptionsOf<typeof TABLE>`, which
 * depends on valibot. This replaces each base type that mentions `typeof` with its members.
 */
function spellOutOptions() {
  const { options } = ts.getParsedCommandLineOfConfigFile(tsconfig, {}, ts.sys);
  const program = ts.createProgram([filePath], options);
  const checker = program.getTypeChecker();
  const isTable = (base) => base.getText().includes('typeof ');
  for (const file of program.getSourceFiles()) {
    if (!resolve(file.fileName).startsWith(folder)) continue;
    let { text } = file;
    // Going backwards keeps the positions of the earlier interfaces valid.
    for (const node of file.statements.filter(ts.isInterfaceDeclaration).reverse()) {
      const [clause] = node.heritageClauses ?? [];
      if (!clause?.types.some(isTable)) continue;
      const kept = clause.types.filter((it) => !isTable(it)).map((it) => it.getText());
      const members = clause.types
        .filter(isTable)
        .flatMap((it) => checker.getTypeAtLocation(it).getProperties())
        .map((symbol) => memberText(symbol, checker, node));
      const head = kept.length > 0 ? ` extends ${kept.join(', ')}` : '';
      text = `${text.slice(0, clause.pos)}${head} {\n${members.join('')}${text.slice(node.members.pos)}`;
    }
    writeFileSync(file.fileName, text);
  }
}

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.types.json'], { cwd: root, stdio: 'inherit' });
spellOutOptions();
const entry = { filePath, output: { exportReferencedTypes: false, noBanner: true } };
const [types] = generateDtsBundle([entry], { preferredConfigPath: tsconfig });
rmSync(folder, { recursive: true });
mkdirSync(folder);
writeFileSync(filePath, types);
