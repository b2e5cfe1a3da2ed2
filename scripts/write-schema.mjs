// Writes manifest.schema.json from the run-time check in src/prebuilt/formats.ts.
// Usage: write-schema.mjs [OUTPUT]
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

function unsupported(part) {
  throw new Error(`write-schema.mjs cannot express valibot's "${part.type}"; teach it to`);
}

const TYPES = {
  string: () => ({ type: 'string' }),
  number: () => ({ type: 'number' }),
  boolean: () => ({ type: 'boolean' }),
  literal: ({ literal }) => ({ const: literal }),
  picklist: ({ options }) => ({ enum: options }),
  array: ({ item }) => ({ type: 'array', items: convert(item) }),
  nullable: ({ wrapped }) => ({ anyOf: [convert(wrapped), { type: 'null' }] }),
  variant: ({ options }) => ({ oneOf: options.map(convert) }),
  loose_object: ({ entries }) => ({
    type: 'object',
    required: Object.keys(entries),
    properties: Object.fromEntries(Object.entries(entries).map(([key, it]) => [key, convert(it)])),
  }),
};

const ACTIONS = {
  description: ({ description }) => ({ description }),
  integer: () => ({ type: 'integer' }),
  min_value: ({ requirement }) => ({ minimum: requirement }),
  regex: (action) =>
    action.requirement.flags ? unsupported(action) : { pattern: action.requirement.source },
};

function convert(schema) {
  if (!schema.pipe) return (TYPES[schema.type] ?? unsupported)(schema);
  const [base, ...actions] = schema.pipe;
  const keywords = actions.map((action) => (ACTIONS[action.type] ?? unsupported)(action));
  return Object.assign(convert(base), ...keywords);
}

const { outputFiles } = await build({
  entryPoints: [inProject('src/prebuilt/formats.ts')],
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  write: false,
});
const code = Buffer.from(outputFiles[0].contents).toString('base64');
const { ManifestSchema } = await import(`data:text/javascript;base64,${code}`);

const schema = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  $comment: 'Written by scripts/write-schema.mjs from src/prebuilt/formats.ts.',
  title: 'manifest.json',
  ...convert(ManifestSchema),
};
const output = process.argv[2] ?? inProject('manifest.schema.json');
writeFileSync(output, `${JSON.stringify(schema, null, 2)}\n`);
