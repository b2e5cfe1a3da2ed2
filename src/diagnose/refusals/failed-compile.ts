// Explains a compile that failed because spirv-val or naga refused what the backend had made.
import { basename } from 'node:path';
import { type ModuleCode, readCode } from '../../spirv/code';
import { unlessMalformed } from '../../spirv/instructions';
import type { ShaderUnderCheck } from '../shader-under-check';
import type { BackendRefusal } from './backend-output';
import { explainNagaRefusal } from './naga';
import { RustPlaces } from './rust-places';
import { explainSpirvVal, locateSpirvVal } from './spirv-val';
import { type Explanation, callNote, pointingAt } from './wording';

/** What a failed compile has left. */
export interface Remains {
  /** The SPIR-V before spirv-opt. With `--multimodule` there is one for each entry point. */
  linkedModules: Buffer[];
  /** The folder in cargo's target folder that is named after the SPIR-V target. */
  outputFolder: string;
}

/** The modules that the refusal may be about, with the likeliest first. */
function suspects(refusal: BackendRefusal, { linkedModules }: Remains): ModuleCode[] {
  const all = linkedModules.flatMap((it) => unlessMalformed(() => readCode(it)) ?? []);
  if (refusal.by === 'naga' || all.length < 2) return all;
  // Each module's file is named after its entry point, with dashes for the colons.
  const letters = (name: string): string => name.replace(/[^\p{L}\p{N}_]/gu, '');
  const wanted = letters(basename(refusal.module).replace(/(\.\d+)?\.\w+$/, ''));
  return all.filter(({ entryPoints }) => entryPoints.some(({ name }) => letters(name) === wanted));
}

/** Returns null if nothing was refused. */
export function explainRefusal(
  refusal: BackendRefusal | null,
  remains: Remains,
  checked: ShaderUnderCheck,
): Explanation | null {
  if (!refusal) return null;
  const places = new RustPlaces(checked, remains.outputFolder);
  const explain = (linked: ModuleCode | null): Explanation => {
    if (refusal.by === 'spirv-val') return explainSpirvVal(refusal.text, linked, places);
    const title = `naga cannot translate ${checked.own.name} to WGSL`;
    const naga = refusal.version === null ? 'naga' : `naga ${refusal.version}`;
    return explainNagaRefusal({ ...refusal, title, naga, isInBackend: true }, linked, places);
  };
  const all = suspects(refusal, remains).map(explain);
  return all.find(({ message }) => message.includes('\n --> ')) ?? explain(null);
}

/** Adds the user's line to an explanation of spirv-val's refusal that was found without it. */
export function withPlace(
  explanation: Explanation,
  refusal: BackendRefusal | null,
  remains: Remains,
  checked: ShaderUnderCheck,
): Explanation {
  if (refusal?.by !== 'spirv-val' || explanation.message.includes('-->')) return explanation;
  const [linked] = suspects(refusal, remains);
  if (!linked) return explanation;
  const places = new RustPlaces(checked, remains.outputFolder);
  const { line, place } = locateSpirvVal(refusal.text, linked, places);
  return {
    ...explanation,
    message: pointingAt(explanation.message, line, callNote(place), places),
  };
}
