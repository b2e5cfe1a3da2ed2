// Bundles the CLI and the library into dist/. `--no-types` skips the slow declarations.

import { chmodSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { compileStages } from './bytecode.mjs';
import { licencesOf } from './licences.mjs';

const root = join(import.meta.dirname, '..');
const dist = join(root, 'dist');

/**
 * Node parses a whole file before running it, so these rarely needed packages get their own files.
 */
const LATE_PACKAGES = [
  'chokidar',
  'diff',
  'undici',
  'semver',
  'tar',
  'toml-eslint-parser',
  'yauzl',
  'yazl',
  'wgsl_reflect/wgsl_reflect.module.js',
];
const vendorFile = (name) => `vendor/${name.split('/')[0]}.js`;

const separately = (files) => ({
  name: 'separate-files',
  setup(bundler) {
    bundler.onResolve({ filter: /./ }, ({ path, importer }) => {
      const file = importer.startsWith(join(root, 'src')) && files[path];
      return file ? { path: file, external: true } : undefined;
    });
  },
});

/** Lets esbuild leave out a module, with all that it imports, when nothing of it is used. */
const onlyWhatIsUsed = {
  name: 'only-what-is-used',
  setup(bundler) {
    bundler.onResolve({ filter: /./ }, async ({ path, kind, resolveDir, importer, pluginData }) => {
      if (pluginData || !importer.startsWith(join(root, 'src'))) return undefined;
      const resolved = await bundler.resolve(path, { kind, resolveDir, pluginData: true });
      return {
        path: resolved.path,
        external: resolved.external,
        errors: resolved.errors,
        sideEffects: false,
      };
    });
  },
};

const bundle = (entry, outfile, options = {}) =>
  build({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile: join(dist, outfile),
    bundle: true,
    platform: 'node',
    target: 'node20.18',
    format: 'cjs',
    supported: {
      // `import()` becomes `require`, which saves the time of starting Node's ES module loader.
      'dynamic-import': false,
      // esbuild would turn a pattern with `\p{…}` into a call of `RegExp`, and then keep that call
      // even if nothing uses it. valibot's pattern for emoji would be compiled at every start.
      'regexp-unicode-property-escapes': true,
    },
    metafile: true,
    logLevel: 'warning',
    ...options,
  });

/** Bundles the files that `new` writes into the module that src/template/texts.d.ts declares. */
function writeTemplates() {
  const folder = join(root, 'src', 'template', 'projects');
  const texts = readdirSync(folder, { recursive: true })
    .filter((path) => statSync(join(folder, path)).isFile())
    .map((path) => [path.replaceAll('\\', '/'), readFileSync(join(folder, path), 'utf8')])
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const code = `exports.TEXTS = ${JSON.stringify(Object.fromEntries(texts))};\n`;
  writeFileSync(join(dist, 'templates.js'), code);
}

/** cargo-gpu is not in package.json's `bin`, where it would hide the real one. */
const PROGRAMS = {
  'rgpu-toolchain': 'cli.cjs',
  'cargo-rgpu': 'cargo-rgpu.cjs',
  'cargo-gpu': 'cargo-gpu.cjs',
};

const program = (name) => ({
  banner: { js: '#!/usr/bin/env node' },
  minify: true,
  define: { PROGRAM_NAME: JSON.stringify(name) },
});
/** The installer replaces only a file that holds this text. */
const executable = { banner: { js: '// rgpu-toolchain as one executable' }, minify: true };
/** Smaller files start sooner. Names are not shortened, so that stack traces stay readable. */
const compact = { minifyWhitespace: true, minifySyntax: true };
const start = {
  minify: true,
  plugins: [separately({ '../main': './commands.js' }), onlyWhatIsUsed],
};
const late = Object.fromEntries(LATE_PACKAGES.map((name) => [name, `./${vendorFile(name)}`]));
const library = { '../index': './index.js', '../../index': './index.js' };

rmSync(dist, { recursive: true, force: true });
const bundles = await Promise.all([
  ...Object.entries(PROGRAMS).map(([name, file]) =>
    bundle('src/cli/warm/bin.ts', file, program(name)),
  ),
  // The bundles in build/ are used only to make the bytecode and the executable.
  bundle('src/cli/warm/launch.ts', 'build/launch.js'),
  bundle('src/cli/warm/executable.ts', 'build/executable.js', executable),
  bundle('src/cli/warm/start.ts', 'start.js', start),
  bundle('src/cli/main.ts', 'commands.js', { ...compact, plugins: [separately(library)] }),
  bundle('src/index.ts', 'index.js', {
    ...compact,
    plugins: [separately({ ...late, './texts': './templates.js' })],
  }),
  ...LATE_PACKAGES.map((name) => bundle(name, vendorFile(name), compact)),
]);
const inputs = bundles.flatMap(({ metafile }) => Object.keys(metafile.inputs));
writeFileSync(join(dist, 'LICENSE-BUNDLED'), licencesOf(inputs, root));
writeTemplates();
for (const { file, bytecode } of compileStages(dist)) writeFileSync(file, bytecode);
for (const file of Object.values(PROGRAMS)) chmodSync(join(dist, file), 0o755);

if (!process.argv.includes('--no-types')) await import('./write-types.mjs');
