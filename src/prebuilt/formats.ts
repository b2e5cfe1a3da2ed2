// The schemas of two JSON files. A registry here is a store of prebuilt Rust-GPU backends, and its
// manifest.json lists their archives. Each archive contains a backend.json, called its label, which
// describes the backend.
// scripts/write-schema.mjs generates manifest.schema.json from `ManifestSchema`.
// Objects may have unknown fields, so that a later release can add some.
import * as v from 'valibot';
import { CRATES_IO } from '../model/source';
import { RgpuError } from '../support/errors';
import { isRecord } from '../support/read';
import { LIMITS } from './integrity';

export const FORMAT_VERSION = 1;

/* eslint-disable @typescript-eslint/explicit-function-return-type -- valibot infers the types */
const text = (pattern: RegExp, description: string) =>
  v.pipe(v.string(), v.regex(pattern), v.description(description));
const bytes = (description: string) =>
  v.pipe(v.number(), v.integer(), v.minValue(1), v.description(description));
/* eslint-enable @typescript-eslint/explicit-function-return-type */

// Text from a registry is printed to terminals, so no pattern allows control characters.
const PRINTABLE = /^[ -~]{1,200}$/;
const VERSION = /^[0-9A-Za-z.+-]{1,64}$/;

const SourceSchema = v.variant('kind', [
  v.looseObject({
    kind: v.literal(CRATES_IO),
    version: text(VERSION, 'The release of rustc_codegen_spirv.'),
  }),
  v.looseObject({
    kind: v.literal('git'),
    commit: text(/^[0-9a-f]{40}([0-9a-f]{24})?$/, 'The commit, on whichever fork.'),
  }),
]);

const description = {
  source: v.pipe(SourceSchema, v.description('The Rust-GPU revision.')),
  sourceIsClaimed: v.pipe(
    v.boolean(),
    v.description('The dylib was adopted with --from-file, so its source is unverified.'),
  ),
  compiler: v.looseObject({
    version: text(PRINTABLE, 'What `rustc -V` prints.'),
    driver: text(PRINTABLE, "The file name of the compiler's rustc_driver dylib."),
    machine: text(PRINTABLE, "The driver's file format and processor."),
  }),
  host: text(/^[0-9A-Za-z_.-]{1,64}$/, 'The target triple that the compiler runs on.'),
  tools: v.pipe(
    v.picklist(['compiled', 'installed']),
    v.description('Whether SPIRV-Tools are compiled in, or run from PATH.'),
  ),
  glibc: v.nullable(
    text(/^[0-9]{1,4}(\.[0-9]{1,4}){1,2}$/, 'The lowest glibc that loads the dylib.'),
  ),
};

const ArtifactSchema = v.looseObject({
  ...description,
  url: text(/^[ -~]{1,2000}$/, "The archive's URL: absolute, or relative to the manifest."),
  size: bytes("The archive's size."),
  sha256: text(/^[0-9a-f]{64}$/, "The archive's SHA-256."),
  unpackedSize: bytes('The sum of the sizes of the files in the archive.'),
});

export const ManifestSchema = v.pipe(
  v.looseObject({ formatVersion: v.literal(FORMAT_VERSION), artifacts: v.array(ArtifactSchema) }),
  v.description('The prebuilt Rust-GPU backends that a registry of rgpu-toolchain offers.'),
);

export const LabelSchema = v.looseObject({
  formatVersion: v.literal(FORMAT_VERSION),
  ...description,
  cores: v.array(text(/^[\w+-][\w.+-]{0,199}$/, 'A folder under cores/.')),
});

export type Manifest = v.InferOutput<typeof ManifestSchema>;
export type Artifact = v.InferOutput<typeof ArtifactSchema>;
export type Description = Pick<Artifact, keyof typeof description>;

/**
 * Returns the names of an archive's precompiled `core` libraries, from the optional `cores` field
 * of its manifest entry, or null if that field is missing or invalid. With the list, a command that
 * uploads a backend can compare it with this archive without downloading the archive.
 */
export function listedCores({ cores }: Artifact): string[] | null {
  return v.is(LabelSchema.entries.cores, cores) ? cores : null;
}

/**
 * Whether a JSON value nests more than `levels` deep. Such a document is refused, because unknown
 * fields are kept when a manifest is rewritten, and serialising a very deep one would overflow the
 * stack.
 */
function nestsDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => nestsDeeper(inner, levels - 1));
}

export function isWebPage(start: string): boolean {
  return /^\s*<(!doctype|html|head|body|meta|script|title|\?xml|!--)/i.test(start);
}

/**
 * Parses and validates JSON from a registry. `what` names the document in messages, and `invalid`
 * creates the error to throw.
 */
export function parseDocument<Schema extends v.GenericSchema>(
  schema: Schema,
  json: string,
  what: string,
  invalid: (message: string) => RgpuError,
): v.InferOutput<Schema> {
  let value: unknown;
  try {
    value = JSON.parse(json.replace(/^\uFEFF/, ''));
  } catch {
    const portal = 'is an HTML page, not JSON: perhaps a captive portal or a login page';
    throw invalid(`${what} ${isWebPage(json) ? portal : 'is not JSON'}`);
  }
  const version = isRecord(value) ? value.formatVersion : undefined;
  if (typeof version === 'number' && version > FORMAT_VERSION) {
    const message = `${what} has format version ${version}, and this release knows only ${FORMAT_VERSION}`;
    throw new RgpuError('registry-too-new', message, 'upgrade rgpu-toolchain');
  }
  if (nestsDeeper(value, LIMITS.nesting)) {
    throw invalid(`${what} is nested deeper than the limit of ${LIMITS.nesting} levels`);
  }
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const problem =
    issue.received === 'undefined' ? 'is missing' : `should be ${issue.expected ?? 'an integer'}`;
  throw invalid(`${what} is not valid: ${v.getDotPath(issue) ?? 'the document'} ${problem}`);
}

export function parseManifest(json: string, what: string): Manifest {
  const hint = 'check the location; `rgpu-toolchain pack` writes a valid manifest.json';
  const invalid = (message: string): RgpuError => new RgpuError('registry-invalid', message, hint);
  return parseDocument(ManifestSchema, json, what, invalid);
}

export function toJson(document: unknown): string {
  return `${JSON.stringify(document, null, 2)}\n`;
}
