// An editor shows a diagnostic only at a place in a file, and the backend's often have none.
import { isAbsolute } from 'node:path';

/** The part of rustc's diagnostics that we read. */
export interface RustcDiagnostic {
  level: string;
  message: string;
  spans: Span[];
  children: RustcDiagnostic[];
}

interface Span {
  file_name: string;
  byte_end: number;
  is_primary: boolean;
}

/** The backend names its own copy of a source as `<PATH>`, and marks an unknown place as empty. */
function locate(diagnostic: RustcDiagnostic): RustcDiagnostic {
  const spans = diagnostic.spans
    .filter((it) => it.byte_end > 0)
    .map((it) => ({ ...it, file_name: it.file_name.replace(/^<(.+\.rs)>$/, '$1') }));
  return { ...diagnostic, spans, children: diagnostic.children.map(locate) };
}

/** cargo gives the workspace's own files by relative paths. */
const isUsers = (span: Span): boolean => span.is_primary && !isAbsolute(span.file_name);

/** An error that lies nowhere, or in a dependency, moves to where its notes say that it is used. */
function moveToUse(diagnostic: RustcDiagnostic): RustcDiagnostic {
  const use = diagnostic.children.flatMap((it) => it.spans).find(isUsers);
  if (!use || diagnostic.spans.some(isUsers)) return diagnostic;
  const others = diagnostic.spans.map((it) => ({ ...it, is_primary: false }));
  return { ...diagnostic, spans: [use, ...others] };
}

/** One of cargo's JSON messages for an editor, with the error that it holds, if any. */
export function placeMessage(line: string): { line: string; error: RustcDiagnostic | null } {
  try {
    const parsed = JSON.parse(line) as { message?: RustcDiagnostic };
    if (parsed.message?.level !== 'error') return { line, error: null };
    const error = moveToUse(locate(parsed.message));
    return { line: JSON.stringify({ ...parsed, message: error }), error };
  } catch {
    return { line, error: null };
  }
}

/** An error in rustc's format, at the start of a file. */
export function errorAtStartOf(file: string, message: string): string {
  const span = {
    file_name: file,
    ...{ byte_start: 0, byte_end: 0, line_start: 1, line_end: 1, column_start: 1, column_end: 1 },
    is_primary: true,
    text: [],
  };
  return JSON.stringify({
    message,
    level: 'error',
    spans: [span],
    children: [],
    rendered: message,
  });
}
