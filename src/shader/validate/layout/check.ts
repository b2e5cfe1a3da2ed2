// Implements `--validate layout`: each struct in the shader's buffers and push constants must lie
// in memory as the same struct does when the crate is compiled for the host.
import { shown } from '../../../diagnose/advice';
import { type SharedStruct, isLibraryType, sharedStructs } from '../../../spirv/shared-structs';
import { type Context, warn } from '../../../support/context';
import { diagnosed } from '../../../support/errors';
import { writesWgsl } from '../../../toolchain/target';
import type { Compilation } from '../../output/modules';
import type { ShaderPlan } from '../../plan/plan';
import { type Difference, differencesOf, isWidthOfNumber } from './compare';
import { findDeclaration } from './declaration';
import { isInsideHostBuild, withHostBuild } from './host-build';
import { hostTypes } from './host-types';

interface Mismatch {
  /** The struct's name. */
  name: string;
  differences: Difference[];
}

function describe(name: string, { field, what, inShader, onHost }: Difference): string {
  const subject = `\`${field ? `${name}::${field.name}` : name}\``;
  return what === 'offset'
    ? `${subject} is at offset ${inShader} in the shader, but at ${onHost} on the host`
    : `${subject} has ${inShader} bytes in the shader, but ${onHost} on the host`;
}

/** Returns the fields that are wider or narrower on the host. They move those after them. */
function resizedFields({ differences }: Mismatch): Difference[] {
  return differences.filter(({ field, what }) => field !== null && what === 'size');
}

/** Names the first field that is in the wrong place, and then the fields that may have moved it. */
function report(mismatch: Mismatch, sources: string[], context: Context): string {
  const { name, differences } = mismatch;
  const first = differences.find(({ what }) => what === 'offset') ?? differences[0];
  if (!first) return '';
  const place = findDeclaration(name, first.field?.name ?? null, sources);
  const causes = resizedFields(mismatch).filter((it) => it !== first);
  return [
    describe(name, first),
    ...(place ? [` --> ${shown(place.file, context)}:${place.line}:${place.column}`] : []),
    ...causes.map((it) => `  = ${describe(name, it)}`),
  ].join('\n');
}

function remediesFor(mismatch: Mismatch, isWgsl: boolean): string[] {
  const { name } = mismatch;
  const resized = resizedFields(mismatch).flatMap(({ field, inShader, onHost }) => {
    if (!field) return [];
    const subject = `\`${name}::${field.name}\``;
    // Only a usize or isize is this type in the shader and twice as large on the host.
    const number = /^(?:\[|vec\d<)*([iu])32\b/.exec(field.type)?.[1];
    if (number && onHost === 2 * inShader)
      return `use \`${number}32\` for \`${number}size\` in ${subject}, and \`as ${number}size\` where needed`;
    // An array of structs has the wrong size because its element has, and that gets a remedy.
    return field.element?.fields.length ? [] : `give ${subject} the same type on both targets`;
  });
  if (resized.length > 0) return resized;
  if (isLibraryType(name)) return [`replace \`${name}\` with a struct of fixed-size fields`];
  return isWgsl
    ? [`WGSL has no \`repr(align)\`, so fill each gap in \`${name}\` with \`u32\` fields`]
    : [`give \`${name}\` \`#[repr(C)]\`, and the same fields and alignment on both targets`];
}

/**
 * Returns the remedies for the structs in which a mismatch begins. A struct that contains another
 * mismatched one may be right once that is.
 */
function hintFor(mismatches: Mismatch[], structs: SharedStruct[], isWgsl: boolean): string {
  const names = new Set(mismatches.map(({ name }) => name));
  const containsAnother = ({ name }: Mismatch): boolean => {
    const fields = structs.find(({ layout }) => layout.name === name)?.layout.fields ?? [];
    return fields.some(({ type }) => names.has(type.replace(/^\[+|(; \d+\])+$/g, '')));
  };
  const origins = mismatches.filter(
    (it) => !containsAnother(it) || it.differences.some(isWidthOfNumber),
  );
  return origins.flatMap((it) => remediesFor(it, isWgsl)).join('\n');
}

export async function checkLayouts(
  { modules }: Compilation,
  plan: ShaderPlan,
  context: Context,
): Promise<void> {
  // glam keeps its types the same size on every target, though their fields differ.
  const structs = sharedStructs(modules.flatMap(({ entryPoints }) => entryPoints)).filter(
    ({ layout }) => !/^[^<]*\bglam::/.test(layout.name),
  );
  if (structs.length === 0 || isInsideHostBuild(context)) return;
  const layouts = structs.map(({ layout }) => layout);
  const { onHost, sources } = await withHostBuild(plan, context, async (build) => ({
    onHost: await hostTypes(layouts, build, plan, context),
    sources: build.sources,
  }));

  const hidden = layouts.filter(({ name }) => !onHost.has(name) && !isLibraryType(name));
  if (hidden.length > 0) {
    const names = hidden.map(({ name }) => `\`${name}\``).join(', ');
    warn(context, `the layout check leaves out what is not public on the host: ${names}`);
  }
  const mismatches: Mismatch[] = [];
  for (const struct of structs) {
    const { name } = struct.layout;
    const host = onHost.get(name);
    const mismatch = { name, differences: host ? differencesOf(struct, host) : [] };
    if (!mismatch.differences.every(isWidthOfNumber)) mismatches.push(mismatch);
    // A wider number that only takes up padding moves nothing, and its low bytes are in place.
    else for (const it of mismatch.differences) warn(context, describe(name, it));
  }
  if (mismatches.length === 0) return;
  const message = mismatches.map((it) => report(it, sources, context)).join('\n');
  throw diagnosed(
    'host-layout',
    message,
    hintFor(mismatches, structs, writesWgsl(plan.settings.target)),
  );
}
