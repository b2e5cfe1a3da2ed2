// Lists the structs that a shader shares with its host: those in its buffers and push constants.
import type { EntryInterface, Layout, Shape } from './interface';
import { UNNAMED_STRUCT } from './layout';

export interface SharedStruct {
  layout: Layout;
  /** Whether the struct is some array's element, whose stride then gave its size. */
  isSizeExact: boolean;
}

/** Whether the type is a tuple or comes from Rust's `core`, spirv-std or glam. */
export function isLibraryType(name: string): boolean {
  return /^(\(|(core|spirv_std)::|([^<]*::)?glam::)/.test(name);
}

/** Returns each struct whose Rust name is known once, with inner structs before outer ones. */
export function sharedStructs(entries: EntryInterface[]): SharedStruct[] {
  const structs = new Map<string, SharedStruct>();
  const visit = (name: string, { size, fields, element }: Shape, isSizeExact: boolean): void => {
    if (element) visit(element.name, element, true);
    const known = structs.get(name);
    if (known && (known.isSizeExact || !isSizeExact)) return;
    for (const field of fields) visit(field.type, field, false);
    if (fields.length > 0 && name !== UNNAMED_STRUCT)
      structs.set(name, { layout: { name, size, fields }, isSizeExact });
  };
  for (const { bindings, pushConstants } of entries) {
    for (const layout of [...bindings.map((it) => it.layout), pushConstants])
      if (layout) visit(layout.name, layout, false);
  }
  return [...structs.values()];
}
