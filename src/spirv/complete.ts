// Completes what was read from a finished shader with what only its earlier forms have. spirv-opt
// removes Rust's names, and WGSL has neither those nor SPIR-V's capabilities.
import {
  type Binding,
  type EntryInterface,
  type Layout,
  type Shape,
  bindingKey,
} from './interface';

/** Whether two types have the same offsets and strides, whatever their names. */
function isSameShape(a: Shape | undefined, b: Shape | undefined): boolean {
  if (!a || !b) return a === b;
  return (
    a.stride === b.stride &&
    a.length === b.length &&
    isSameShape(a.element, b.element) &&
    a.fields.length === b.fields.length &&
    a.fields.every(
      (it, index) => it.offset === b.fields[index]?.offset && isSameShape(it, b.fields[index]),
    )
  );
}

function namedLayout(layout: Layout | null, named: Layout | null | undefined): Layout | null {
  return layout && named && isSameShape(layout, named) ? named : layout;
}

function counterpart(binding: Binding, { bindings }: EntryInterface): Binding | undefined {
  return bindings.find((it) => bindingKey(it) === bindingKey(binding));
}

/**
 * Gives `entry` the Rust names that an earlier form of it has. `named` may declare more than the
 * finished shader uses, so it adds nothing but names.
 */
export function withNames<T extends EntryInterface>(entry: T, named: EntryInterface): T {
  return {
    ...entry,
    bindings: entry.bindings.map((binding) => {
      const { name = binding.name, layout } = counterpart(binding, named) ?? {};
      return { ...binding, name, layout: namedLayout(binding.layout, layout) };
    }),
    pushConstants: namedLayout(entry.pushConstants, named.pushConstants),
    specConstants: entry.specConstants.map((constant) => ({
      ...constant,
      name: named.specConstants.find((it) => it.id === constant.id)?.name ?? constant.name,
    })),
    vertexInputs: entry.vertexInputs.map((input) => ({
      ...input,
      name: named.vertexInputs.find((it) => it.location === input.location)?.name ?? input.name,
    })),
  };
}

/** Completes an entry point that was read from WGSL with the SPIR-V that the WGSL was made from. */
export function withSpirvFacts<T extends EntryInterface>(entry: T, spirv: EntryInterface): T {
  return {
    ...entry,
    extensions: spirv.extensions,
    pushConstants: spirv.pushConstants,
    // Only a module that is still to be linked declares the capability `Linkage`.
    capabilities: spirv.capabilities.filter((it) => it !== 'Linkage'),
    bindings: entry.bindings.map((binding) => counterpart(binding, spirv) ?? binding),
  };
}
