import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { noImportCycle } from './scripts/no-import-cycle.mjs';

/** The folders of src/. Each imports only from the rows below its own. */
const LAYERS = [
  ['cli'],
  ['index'],
  ['api'],
  ['upkeep', 'template', 'upgrade'],
  ['shader'],
  ['diagnose'],
  ['interop'],
  ['backend'],
  ['project', 'cache', 'prebuilt'],
  ['toolchain'],
  ['model'],
  ['dylib', 'spirv'],
  ['support'],
];

const RECURSIVE_MKDIR = {
  selector: 'CallExpression[callee.name=/^mkdir/] Property[key.name="recursive"]',
  message: 'Use makeFolder, which reports a read-only disk as such.',
};

function importDirection(folder, row) {
  const others = LAYERS.slice(0, row + 1)
    .flat()
    .filter((it) => it !== folder);
  // This is a selector because the rule no-restricted-imports does not see `import()`.
  const upwards = String.raw`/^(\.\.?\x2F)+(${others.join('|')})(\x2F|$)/`;
  const leaves =
    folder === 'index' ? upwards : upwards.replace(String.raw`\.\.?`, String.raw`\.\.`);
  const selector = `:matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration)[source.value=${leaves}]`;
  const message = `${folder} imports only from the layers below it: see docs/architecture.md.`;
  return {
    files: [`src/${folder}.ts`, `src/${folder}/**`],
    rules: { 'no-restricted-syntax': ['error', { selector, message }, RECURSIVE_MKDIR] },
  };
}

export default tseslint.config(
  { ignores: ['dist', '.dist-*', '**/target'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: {
      'local/no-import-cycle': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { ignoreUsingDeclarations: true, ignoreRestSiblings: true },
      ],
      // An interface that only extends a table's type keeps its name in the published types.
      '@typescript-eslint/no-empty-object-type': [
        'error',
        { allowInterfaces: 'with-single-extends' },
      ],
      // Without `return await`, an `await using` resource is released before the returned promise settles.
      '@typescript-eslint/return-await': ['error', 'error-handling-correctness-only'],
      'no-console': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/cli/**'],
    rules: {
      'no-restricted-properties': [
        'error',
        ...['exit', 'stdout', 'stderr'].map((property) => ({
          object: 'process',
          property,
          message: 'Only cli/ prints or exits.',
        })),
      ],
    },
  },
  {
    files: ['src/model/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^node:|support/(?!hash$)', message: 'model/ does no I/O.' }] },
      ],
    },
  },
  LAYERS.slice(1).flatMap((folders, index) =>
    folders.map((folder) => importDirection(folder, index + 1)),
  ),
);
