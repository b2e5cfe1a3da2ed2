// naga, the translator that writes Rust-GPU's WGSL, leaves out SPIR-V's offsets and strides. A
// struct in WGSL therefore has no padding but what WGSL's own rules of alignment give it, and a
// type with `repr(align)` lies differently there than in Rust. This file applies those rules.
import type { EntryInterface, Layout, Shape } from './interface';
import { roundUp } from './layout';

function byWgslRules(type: string, shape: Shape): { shape: Shape; alignment: number } {
  const { size, fields, element, length = null } = shape;
  if (element) {
    const inner = byWgslRules(element.name, element);
    const stride = roundUp(inner.shape.size, inner.alignment);
    const array = { stride, length, element: { name: element.name, ...inner.shape } };
    return {
      shape: { size: stride * (length ?? 0), fields, ...array },
      alignment: inner.alignment,
    };
  }
  if (fields.length === 0) {
    const alignment = type.startsWith('vec3<') ? (size / 3) * 4 : size;
    return { shape: { size, fields }, alignment: Math.max(alignment, 1) };
  }
  let [end, alignment] = [0, 1];
  const placed = fields.map((field) => {
    const inner = byWgslRules(field.type, field);
    const offset = roundUp(end, inner.alignment);
    end = offset + inner.shape.size;
    alignment = Math.max(alignment, inner.alignment);
    return { ...field, ...inner.shape, offset };
  });
  return { shape: { size: roundUp(end, alignment), fields: placed }, alignment };
}

/** Replaces the layouts of `entry`, which were read from SPIR-V, with those that `wgsl` has. */
export function withWgslLayouts<T extends EntryInterface>(entry: T, wgsl: string): T {
  // A naga that writes these attributes does so to keep SPIR-V's offsets.
  if (/@(size|align)\(/.test(wgsl)) return entry;
  const convert = (layout: Layout | null): Layout | null =>
    layout && { name: layout.name, ...byWgslRules(layout.name, layout).shape };
  return {
    ...entry,
    bindings: entry.bindings.map((it) => ({ ...it, layout: convert(it.layout) })),
    pushConstants: convert(entry.pushConstants),
  };
}
