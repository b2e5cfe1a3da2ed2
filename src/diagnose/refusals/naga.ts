// Explains why naga refused a shader or panicked on it. naga is wgpu's shader compiler. Rust-GPU's
// backend runs it to write WGSL, and `--validate wgpu` runs it as wgpu would.
import { type ModuleCode, type Statement, resultOf } from '../../spirv/code';
import { explainLayout } from './buffer-layout';
import { explainConstant } from './float-constants';
import type { RustPlaces } from './rust-places';
import { type Explanation, callNote, otherPlaces, pointingAt, whoAt } from './wording';
import { OP } from '../../spirv/opcodes';

/** These numbers come from the SPIR-V specification. */
const SUBGROUP_OPS = { first: 334, last: 366 };

export interface NagaRefusal {
  /** The error's first line, such as "wgpu cannot load sky". */
  title: string;
  /** The naga that refused, such as "naga 30.0.1". */
  naga: string;
  /** Whether that naga is the one in the backend, and not one that the project chose. */
  isInBackend: boolean;
  isPanic: boolean;
  /** naga's error, followed by its causes. */
  reasons: string[];
  /** The statement of the linked module at which naga stopped, if that is known. */
  statement?: Statement | undefined;
}

/** `linked` is the refused module before spirv-opt, which has Rust's names and lines. */
type Explainer = (
  refusal: NagaRefusal,
  linked: ModuleCode,
  places: RustPlaces,
) => Explanation | null;

const mentions = ({ reasons }: NagaRefusal, pattern: RegExp): boolean =>
  reasons.some((it) => pattern.test(it));

/** Finds the subgroup operations on a value that was computed in a loop which has since ended. */
function subgroupOpsAfterLoops({ functions }: ModuleCode): Statement[] {
  return functions.flatMap(({ body }) => {
    const fromEndedLoops = new Set<number>();
    const loops: { merge: number; start: number }[] = [];
    let blockStart = 0;
    return body.filter(({ opcode, operands }, index) => {
      if (opcode === OP.loopMerge) loops.push({ merge: operands[0] ?? 0, start: blockStart });
      if (opcode === OP.label) {
        blockStart = index;
        const ended = loops.at(-1)?.merge === operands[0] ? loops.pop() : undefined;
        for (const it of body.slice(ended?.start ?? index, index))
          fromEndedLoops.add(resultOf(it) ?? 0);
      }
      const isSubgroupOp = opcode >= SUBGROUP_OPS.first && opcode <= SUBGROUP_OPS.last;
      return isSubgroupOp && operands.subarray(3).some((it) => it > 2 && fromEndedLoops.has(it));
    });
  });
}

const subgroupAfterLoop: Explainer = (refusal, linked, places) => {
  if (!refusal.isPanic || !mentions(refusal, /emitter\.rs/)) return null;
  const found = subgroupOpsAfterLoops(linked).flatMap((it) => places.of(it, linked) ?? []);
  const [first, ...others] = new Map(found.map((it) => [places.show(it.line), it])).values();
  if (!first) return null;
  const notes = [
    `${whoAt(first)} applies a subgroup operation to a value that comes straight out of a loop`,
    ...otherPlaces(others, places),
    `${refusal.naga} has a bug that makes it panic on that`,
  ];
  const orUpgrade = refusal.isInBackend ? '' : ', or move to wgpu 31';
  return {
    diagnosis: 'naga-panicked',
    message: pointingAt(refusal.title, first.line, notes, places),
    hint: `do one more operation on the value between the loop and the call,\nsuch as a division that now follows the call, or \`.min(1e38)\`${orUpgrade}`,
  };
};

const nonFinite: Explainer = (refusal, linked, places) =>
  mentions(refusal, /literal is (NaN|infinite)/)
    ? explainConstant(refusal.title, 'naga', linked, places)
    : null;

const layout: Explainer = (refusal, linked, places) =>
  mentions(refusal, /Alignment requirements|required alignment/)
    ? explainLayout(linked, refusal.isInBackend ? 'WGSL' : 'wgpu', () => true, places)
    : null;

const combinedSampler: Explainer = (refusal, linked, places) => {
  if (!mentions(refusal, /invalid id|InvalidId/)) return null;
  const types = linked.globals.filter(({ opcode }) => opcode === OP.typeSampledImage);
  const load = linked.functions
    .flatMap(({ body }) => body)
    .find(
      (it) => it.opcode === OP.load && types.some((type) => type.operands[0] === it.operands[0]),
    );
  const place = load && places.of(load, linked);
  if (!place) return null;
  const note = `${whoAt(place)} uses a SampledImage, but WebGPU has no combined image and sampler`;
  return {
    diagnosis: 'naga-refused',
    message: pointingAt(refusal.title, place.line, [note], places),
    hint: 'take an Image and a Sampler as two parameters, and call `image.sample(*sampler, uv)`',
  };
};

const EXPLAINERS = [subgroupAfterLoop, nonFinite, layout, combinedSampler];

function generalRemedy({ isInBackend, isPanic, reasons }: NagaRefusal, hasPlace: boolean): string {
  const capability = /unsupported capability (\w+)/.exec(reasons.join('\n'))?.[1];
  if (capability) return `take ${capability} out of the capabilities, with the code that needs it`;
  const change = `write ${hasPlace ? 'that line' : 'the code that causes this'} in another way`;
  const report = isPanic ? ", and report naga's panic to wgpu's maintainers" : '';
  if (!isInBackend)
    return `${change}${report}; on Vulkan, wgpu's passthrough shaders also go round naga`;
  return `${change}${report}; a build with \`--target vulkan1.2 --validate wgpu\` may show its line`;
}

/** `linked` is null if the module before spirv-opt is not available. */
export function explainNagaRefusal(
  refusal: NagaRefusal,
  linked: ModuleCode | null,
  places: RustPlaces,
): Explanation {
  for (const explain of EXPLAINERS) {
    const explanation = linked && explain(refusal, linked, places);
    if (explanation) return explanation;
  }
  const { title, naga, isPanic, reasons, statement } = refusal;
  const place = linked && statement ? places.of(statement, linked) : undefined;
  const notes = [
    ...callNote(place),
    ...reasons.map((it, index) => (index > 0 ? it : `${naga}${isPanic ? '' : ' says:'} ${it}`)),
  ];
  return {
    diagnosis: isPanic ? 'naga-panicked' : 'naga-refused',
    message: pointingAt(title, place?.line, notes, places),
    hint: generalRemedy(refusal, place !== undefined),
  };
}
