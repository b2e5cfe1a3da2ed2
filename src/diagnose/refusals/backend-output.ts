// Recognises, in cargo's output, that Rust-GPU's backend compiled a shader but spirv-val or naga then
// refused it. The backend reports that up to three times, and with no place in the user's code.
import * as v from 'valibot';
import { parseJson } from '../../support/read';

const NAGA_ERROR = /^Naga (validation failed|failed to)/;
const NAGA_PANIC = /^thread 'rustc'.* panicked at (.*\bnaga(?:-(\d[^/\\]*))?[/\\]src[/\\].*)/;

const CARGO_MESSAGE = v.object({
  message: v.object({
    level: v.string(),
    message: v.string(),
    children: v.array(v.object({ message: v.string() })),
  }),
});

export type BackendRefusal =
  /** `module` is the path that the refused module would have had. */
  | { by: 'spirv-val'; text: string; module: string }
  | { by: 'naga'; isPanic: boolean; version: string | null; reasons: string[] };

/** naga draws its error as a quotation of an empty source. This keeps only the sentences. */
function nagaReasons(text: string): string[] {
  const lines = text.split('\n').map((it) => it.trim());
  return lines
    .filter((it) => !/[│┌]/.test(it))
    .map((it) => it.replace(/^(= |Naga .*?: *|Shader .*?error: )/, ''))
    .filter(Boolean);
}

/** Collects the backend's reports of a refused module during one run of cargo. */
export class RefusalOutput {
  /** The last report, which is spirv-val's or naga's if there are several. */
  refusal: BackendRefusal | null = null;
  /** That report as rustc would have printed it. */
  lines: string[] = [];

  /** Takes one of cargo's JSON messages. Returns true if it is such a report, or part of one. */
  takeMessage(json: string, rendered: string[]): boolean {
    if (this.refusal?.by === 'naga' && this.refusal.isPanic) return true;
    const diagnostic = parseJson(json, CARGO_MESSAGE)?.message;
    if (!diagnostic) return false;
    const { level, message: text, children } = diagnostic;
    const module = children.map((it) => /^module `(.+)`$/.exec(it.message)?.[1]).find(Boolean);
    // After its error, spirv-opt also warns that it has failed.
    if (level !== 'error') return module !== undefined && this.refusal !== null;
    if (NAGA_ERROR.test(text))
      this.refusal = { by: 'naga', isPanic: false, version: null, reasons: nagaReasons(text) };
    else if (module !== undefined && !text.startsWith('failed to serialize'))
      this.refusal = { by: 'spirv-val', text, module };
    else return false;
    this.lines = rendered;
    return true;
  }

  /**
   * Takes one line of cargo's text output. Returns true from a panic in naga on, since rustc then
   * prints dozens of lines that blame itself.
   */
  takeLine(line: string): boolean {
    const [, place, version = null] = NAGA_PANIC.exec(line) ?? [];
    if (place !== undefined) {
      const reasons = [`panicked at ${place.replace(/.*\bnaga\b[^/\\]*[/\\]/, '')}`];
      this.refusal = { by: 'naga', isPanic: true, version, reasons };
      this.lines = [];
    }
    if (this.refusal?.by !== 'naga' || !this.refusal.isPanic) return false;
    // The panic's own message is on the line after its place.
    if (this.lines.length === 1) this.refusal.reasons[0] += ` ${line}`;
    this.lines.push(line);
    return true;
  }
}
