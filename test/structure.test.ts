import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';
import { ROOT } from './support/sandbox';

const sources = readdirSync(join(ROOT, 'src'), { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => readFileSync(join(ROOT, 'src', name), 'utf8'));

async function lint(file: string, code: string) {
  const eslint = new ESLint({ cwd: ROOT, overrideConfig: tseslint.configs.disableTypeChecked });
  const [{ messages }] = await eslint.lintText(code, { filePath: join(ROOT, 'src', file) });
  return messages;
}

test('no exported type name is declared twice', () => {
  const names = sources.flatMap(
    (text) => text.match(/(?<=^export (interface|type|class) )\w+/gm) ?? [],
  );
  expect(names).toContain('Request');
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

test.for([
  ['backend/source/a.ts', "import '../../cache/entry';", true],
  ['backend/source/a.ts', "import '../../shader/plan';", false],
  ['cache/a.ts', "import '../project/project';", false],
  ['prebuilt/a.ts', "void import('../backend/find');", false],
  ['upkeep/a.ts', "export type { PruneOptions } from '../api/options';", false],
  ['upgrade/a.ts', "import '../template/choices';", false],
  ['api/a.ts', "import '../index';", false],
  ['index.ts', "import './cli/main';", false],
  ['model/a.ts', "import '../support/read';", false],
])('ESLint knows the direction of imports: in %s, %s', async ([file, code, isAllowed]) => {
  const messages = await lint(file, code);
  // An import from a higher layer may also close a cycle, which the next test covers.
  const rules = messages.map(({ ruleId }) => ruleId).filter((it) => it !== 'local/no-import-cycle');
  expect(rules).toEqual(isAllowed ? [] : [expect.stringMatching(/^no-restricted-/)]);
});

test.for([
  "import './main';",
  "export type { main } from './main';",
  "import type { main } from './main';\nexport type Main = typeof main;",
  "void import('./main');",
])('ESLint refuses an import that closes a circle: %s', async (code) => {
  expect(await lint('cli/terminal.ts', code)).toMatchObject([
    {
      ruleId: 'local/no-import-cycle',
      message: expect.stringContaining(
        'src/cli/main.ts > src/cli/session.ts > src/cli/terminal.ts',
      ),
    },
  ]);
  expect(await lint('cli/imported-by-nothing.ts', code)).toEqual([]);
});
