// Writes dist/types/index.d.ts. It holds the public types alone, so that users need neither Node's
// types nor a new TypeScript.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { generateDtsBundle } from 'dts-bundle-generator';

const root = join(import.meta.dirname, '..');
const folder = join(root, 'dist', 'types');
const filePath = join(folder, 'index.d.ts');

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.types.json'], { cwd: root, stdio: 'inherit' });
const entry = { filePath, output: { exportReferencedTypes: false, noBanner: true } };
const [types] = generateDtsBundle([entry], { preferredConfigPath: join(root, 'tsconfig.json') });
rmSync(folder, { recursive: true });
mkdirSync(folder);
writeFileSync(filePath, types);
