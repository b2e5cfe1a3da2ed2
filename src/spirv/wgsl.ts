// Reads the entry points of the WGSL that naga, the shader translator that Rust-GPU uses, writes.
//
// The wgsl_reflect library is given only the declarations. If it were given function bodies, it
// would miss some uses of resources (in `switch` and `break if`), and take time exponential in the
// call depth. We scan the bodies ourselves: naga never gives a local the name of a global, so every
// mention of a global's name is a use of it.
import type { VariableInfo } from 'wgsl_reflect';
import {
  type Binding,
  type BindingKind,
  type EntryInterface,
  STAGES,
  type SpecConstant,
  type VertexInput,
  reachableFrom,
  sortBindings,
  vertexFormat,
} from './interface';

/** A top-level WGSL declaration. `head` holds its tokens outside braces. */
interface Item {
  head: string[];
  /** The tokens between its braces, except for member names that follow a dot. */
  mentions: Set<string>;
}

/** Yields words and single punctuation characters, skipping comments. WGSL block comments nest. */
function* tokensOf(text: string): Generator<string> {
  const token = /\/\/|\/\*|\*\/|\p{XID_Continue}+|\S/gu;
  let commentDepth = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    const [word] = match;
    if (word === '/*') commentDepth++;
    else if (commentDepth > 0) commentDepth -= word === '*/' ? 1 : 0;
    else if (word === '//') token.lastIndex = text.indexOf('\n', match.index) + 1 || text.length;
    else yield word;
  }
}

/** Splits WGSL into top-level declarations. Returns null if it is truncated or braces mismatch. */
function itemsOf(text: string): Item[] | null {
  const items: Item[] = [];
  let item: Item = { head: [], mentions: new Set() };
  let depth = 0;
  let previous = '';
  for (const token of tokensOf(text)) {
    if (token === '{') depth++;
    else if (token === '}') depth--;
    else if (depth === 0) item.head.push(token);
    else if (previous !== '.') item.mentions.add(token);
    if (depth < 0) return null;
    if (depth === 0 && (token === '}' || token === ';')) {
      items.push(item);
      item = { head: [], mentions: new Set() };
    }
    previous = token;
  }
  return item.head.length === 0 && depth === 0 ? items : null;
}

const attributesOf = ({ head }: Item): string[] => head.filter((_, at) => head[at - 1] === '@');
const functionName = ({ head }: Item): string | undefined =>
  head.find((_, at) => head[at - 1] === 'fn');

/**
 * Returns a simplified declaration for wgsl_reflect to parse, or '' if the item is not needed.
 * Function bodies are dropped, and so is `binding_array`, which is naga's extension to WGSL.
 */
function declarationOf(item: Item): string {
  const text = item.head.join(' ');
  const name = functionName(item);
  if (name !== undefined) {
    const size = /@ workgroup_size \( [^@]* \)(?= @| fn )/.exec(text.split(' fn ', 1)[0] + ' fn ');
    return size ? `@compute ${size[0]} fn ${name}() {}` : '';
  }
  if (attributesOf(item).includes('group'))
    return text.replace(/: binding_array < (.*?)(?: , \w+)? > ;$/, ': $1 ;');
  // Only integer constants are kept, since only they can appear in a workgroup size or a binding.
  return /^(@ id \( \w+ \) )?(const|override) \S+ (: [iu]32 )?= \d\w* ;$/.test(text) ? text : '';
}

/** Returns the WGSL name and the description of a specialisation constant, if the item is one. */
function overrideOf({ head }: Item): [string, SpecConstant][] {
  const [, id, name, value] =
    /^@ id \( (\d+) \) override (\S+) .*= (\d+)/.exec(head.join(' ')) ?? [];
  return name === undefined ? [] : [[name, { id: Number(id), default: Number(value), name: null }]];
}

/** naga gives a vertex shader one parameter for each attribute. */
function vertexInputsOf({ head }: Item): VertexInput[] {
  const [parameters = ''] = head.join(' ').split(' ) - > ', 1);
  const attribute = /@ location \( (\d+) \) [^:]*: (?:vec(\d) < )?([fiu]\d+)/g;
  return [...parameters.matchAll(attribute)]
    .map(([, location, count, scalar = '']) => ({
      name: null,
      location: Number(location),
      format: vertexFormat(scalar, count),
    }))
    .sort((a, b) => a.location - b.location);
}

/**
 * Returns the entry points in source order, or null if the WGSL is truncated or malformed. They have
 * no layouts, capabilities or Rust names, which ./complete.ts adds from SPIR-V.
 */
export async function reflectWgsl(text: string): Promise<EntryInterface[] | null> {
  const items = itemsOf(text);
  if (!items) return null;
  const { ResourceType, WgslReflect } = await import('wgsl_reflect/wgsl_reflect.module.js');
  const declared = new WgslReflect();
  try {
    declared.update(items.map(declarationOf).join('\n'));
  } catch {
    return null;
  }

  const bind = (variables: VariableInfo[], kind: BindingKind): [string, Binding][] =>
    variables.map(({ name, group, binding, access }) => {
      const readOnly = !kind.startsWith('storage') || !access.includes('write');
      const unknown = { name: null, count: 1, layout: null, image: null };
      return [name, { set: group, binding, kind, readOnly, ...unknown }];
    });
  const isImage = (it: VariableInfo): boolean => it.resourceType === ResourceType.StorageTexture;
  const resources = new Map([
    ...bind(declared.uniforms, 'uniform_buffer'),
    ...bind(declared.storage.filter(isImage), 'storage_image'),
    ...bind(
      declared.storage.filter((it) => !isImage(it)),
      'storage_buffer',
    ),
    ...bind(declared.textures, 'sampled_image'),
    ...bind(declared.samplers, 'sampler'),
  ]);
  if (resources.size !== items.filter((it) => attributesOf(it).includes('group')).length)
    return null;

  const overrides = new Map(items.flatMap(overrideOf));
  const mentions = new Map(items.map((it) => [functionName(it), it.mentions]));
  return items.flatMap((item) => {
    const name = functionName(item);
    const stage = attributesOf(item).find((it) => Object.values(STAGES).includes(it));
    if (name === undefined || stage === undefined) return [];
    const used = [...reachableFrom(name, (it) => mentions.get(it) ?? [])];
    return {
      name,
      stage,
      workgroupSize: declared.getFunctionInfo(name)?.workgroupSize ?? null,
      bindings: sortBindings(used.flatMap((it) => resources.get(it) ?? [])),
      capabilities: [],
      extensions: [],
      pushConstants: null,
      specConstants: used.flatMap((it) => overrides.get(it) ?? []).sort((a, b) => a.id - b.id),
      vertexInputs: stage === 'vertex' ? vertexInputsOf(item) : [],
    };
  });
}
