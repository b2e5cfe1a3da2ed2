// Generates the bindings' macro `assert_layout!(ShaderStruct, HostType)`, which fails to compile
// unless the host's type lies in memory as the shader's struct does.
//
// A macro cannot know the path of the module that it was included in. So it has a rule for each
// struct, with that struct's offsets written into it, and refers to nothing else in the bindings.
import type { EntryInterface, Field, Shape } from '../../spirv/interface';
import { type SharedStruct, isLibraryType, sharedStructs } from '../../spirv/shared-structs';
import { block, isKeyword, stringLiteral } from './rust-text';

/** A name that passes this can be written as it is into a macro's pattern. */
const PLAIN_TYPE = /^(?:[\p{XID_Start}_]\p{XID_Continue}*|\d+|::|[<>, ])+$/u;
/** By convention a field whose name starts with `_` is padding, which the host need not have. */
const COMPARED_FIELD = /^(\p{XID_Start}\p{XID_Continue}*|\d+)$/u;

/**
 * rustc takes a plain `#[rustfmt::skip]` for a macro expansion, and would then find our macro
 * ambiguous with any other of its name in the program. rustfmt also obeys this spelling.
 */
const ATTRIBUTES = `#[cfg_attr(any(), rustfmt::skip)]
#[allow(unknown_lints, unused_macros, unused_macro_rules)]`;

const PREAMBLE = [
  // The caller may have a module named `core`, and in Rust 2015 `::core` would be that.
  'extern crate core as rgpu_core;',
  'const fn rgpu_size<T, F>(_: fn(&T) -> *const F) -> usize { rgpu_core::mem::size_of::<F>() }',
  'const fn rgpu_align<T, F>(_: fn(&T) -> *const F) -> usize { rgpu_core::mem::align_of::<F>() }',
];

/**
 * Returns what lets the macro be named by a path, as `bindings::assert_layout!`. It goes through a
 * module of its own, because a `use` beside the macro would also import an entry point of that name.
 * Rust 2015 cannot import a macro like this. There `await` is no keyword, and passes for a type.
 */
function importThrough(module: string): string {
  return `macro_rules! rgpu_import_macro {
    ($in_2015:ty) => {};
    ($keyword:tt) => {
        mod ${module} { pub(crate) use assert_layout; }
        #[allow(unused_imports)]
        pub(crate) use self::${module}::assert_layout;
    };
}
rgpu_import_macro!(await);`;
}

/** A part of the host's type, by the names of the fields that lead to it. */
class Place {
  constructor(
    private readonly struct: string,
    private readonly path: string[] = [],
  ) {}

  of({ name }: Field): Place {
    return new Place(this.struct, [...this.path, name]);
  }

  get offset(): string {
    return `rgpu_core::mem::offset_of!($host, ${this.access})`;
  }

  measure(what: 'size' | 'align'): string {
    if (this.path.length === 0) return `rgpu_core::mem::${what}_of::<$host>()`;
    return `rgpu_${what}(|it: &$host| rgpu_core::ptr::addr_of!(it.${this.access}))`;
  }

  /** Each assertion is a constant of its own, so that rustc reports all that fail. */
  assertion(condition: string, fact: string): string {
    const name = this.path.length > 0 ? `${this.struct}::${this.path.join('.')}` : this.struct;
    const start = stringLiteral(`\`${name}\` ${fact} in the shader, but not in \``);
    return `const _: () = assert!(${condition}, "{}", concat!(${start}, stringify!($host), "\`"));`;
  }

  private get access(): string {
    return this.path.map((name) => (isKeyword(name) ? `r#${name}` : name)).join('.');
  }
}

/**
 * SPIR-V records no struct's size, unless it is an array's element. So the host's struct may be of
 * another size than we calculated, if all that follows its last field is padding for its alignment.
 */
function sizeAssertion({ size, fields }: Shape, isExact: boolean, place: Place): string {
  const sizes = [String(size)];
  const last = fields.at(-1);
  if (last && !isExact) {
    const isCompared = COMPARED_FIELD.test(last.name);
    const end = `${last.offset}usize + ${isCompared ? place.of(last).measure('size') : last.size}`;
    sizes.push(`(${end}).next_multiple_of(${place.measure('align')})`);
  }
  const condition = sizes.map((it) => `${place.measure('size')} == ${it}`).join(' || ');
  return place.assertion(condition, `has ${size} bytes`);
}

function fieldAssertions({ fields }: Shape, start: number, outer: Place): string[] {
  return fields
    .filter(({ name }) => COMPARED_FIELD.test(name))
    .flatMap((field) => {
      const [place, offset] = [outer.of(field), start + field.offset];
      const atOffset = place.assertion(`${place.offset} == ${offset}`, `is at offset ${offset}`);
      if (hasOwnFields(field.type, field))
        return [
          atOffset,
          ...fieldAssertions(field, offset, place),
          sizeAssertion(field, false, place),
        ];
      // A host often pads a vector of three components to four.
      const comparison = field.type.startsWith('vec3<') ? '>=' : '==';
      const condition = `${place.measure('size')} ${comparison} ${field.size}`;
      return [atOffset, place.assertion(condition, `has ${field.size} bytes`)];
    });
}

/**
 * Whether the host's type is expected to have the same fields. A library's type, such as a matrix,
 * may be an array there, and an enum's variants have no offsets that Rust can name.
 */
function hasOwnFields(type: string, { fields }: Shape): boolean {
  return fields.length > 0 && !isLibraryType(type) && fields[0]?.name !== 'discriminant';
}

/** Splits `sky::Pair<f32>` into `sky::` and `Pair<f32>`. */
function splitPath(name: string): [modules: string, short: string] {
  const modules = /^[^<]*::/.exec(name)?.[0] ?? '';
  return [modules, name.slice(modules.length)];
}

function ruleFor({ layout, isSizeExact }: SharedStruct, all: SharedStruct[]): string {
  const [modules, short] = splitPath(layout.name);
  const isAlone = all.filter((it) => splitPath(it.layout.name)[1] === short).length === 1;
  const pattern = modules && isAlone ? `$(${modules})? ${short}` : layout.name;
  const place = new Place(layout.name);
  const checks = [...fieldAssertions(layout, 0, place), sizeAssertion(layout, isSizeExact, place)];
  return `${block(`(${pattern}, $host:ty $(,)?) =>`, [
    '#[allow(dead_code, clippy::all, clippy::pedantic)]',
    `${block('const _: () =', [...PREAMBLE, ...checks])};`,
  ])};`;
}

/** Returns the items that define the macro for the structs of `entries`, and a module `module`. */
export function assertLayoutItems(entries: EntryInterface[], module: string): string[] {
  const structs = sharedStructs(entries).filter(
    ({ layout }) => PLAIN_TYPE.test(layout.name) && hasOwnFields(layout.name, layout),
  );
  const names = structs.map(({ layout }) => layout.name).join(', ') || 'none';
  const usage = `assert_layout! takes a struct of the shader and then a type of the host. The structs in the buffers and push constants that the shader uses are: ${names}`;
  const rules = structs.map((it) => ruleFor(it, structs));
  const other = `($($other:tt)*) => { compile_error!(${stringLiteral(usage)}); };`;
  return [
    `${ATTRIBUTES}\n${block('macro_rules! assert_layout', [...rules, other])}`,
    `${ATTRIBUTES}\n${importThrough(module)}`,
  ];
}
