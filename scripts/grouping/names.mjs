// A unity build compiles several C++ sources as one unit. This file finds the sources that must not
// share a unit, because a name in one could change what the other means. It reads tokens and not
// types, so it errs towards keeping sources apart.
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const NOT_CODE =
  /\/\/.*|\/\*[^]*?\*\/|^[ \t]*#[ \t]*include.*|R"(\w*)\([^]*?\)\1"|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/gm;
const DIRECTIVE = /^[ \t]*#.*/gm;
const TOKEN = /operator\s*(?:\(\)|[^\w\s(]+)|\w+|::|->|\S/g;
const TYPE_WORDS = ['class', 'struct', 'union', 'enum'];
const OPENERS = ['(', '[', '{'];
const CLOSERS = [')', ']', '}'];
const isOperator = (name) => /^operator\W/.test(name);
const isName = (token = '') => /^[A-Za-z_]/.test(token);

/** The index of the bracket that closes the one at `start`. */
function closing(tokens, start, openers = OPENERS, closers = CLOSERS) {
  for (let at = start, depth = 0; at < tokens.length; at++) {
    if (openers.includes(tokens[at])) depth++;
    if (closers.includes(tokens[at]) && --depth === 0) return at;
  }
  return tokens.length;
}

/**
 * The names that one statement declares. `head` is its tokens without the contents of brackets, and
 * `body` is the tokens between its braces.
 */
function namesDeclaredBy(head, body) {
  if (head[0] === 'static_assert') return [];
  if (head[0] === 'using') return [head.includes('=') ? head[1] : head.at(-1)];
  const keyword = head.findIndex((token) => TYPE_WORDS.includes(token));
  const brace = head.indexOf('{');
  if (keyword === 0 && head.length === 2) return [];
  if (keyword >= 0 && keyword < brace && !head.slice(0, brace).includes('(')) {
    const isPlainEnum = head[keyword] === 'enum' && !TYPE_WORDS.includes(head[keyword + 1]);
    const values = body.filter((_, at) => isPlainEnum && (at === 0 || body[at - 1] === ','));
    const type = head.slice(keyword, brace).find((it) => isName(it) && !TYPE_WORDS.includes(it));
    return [type, ...values, ...head.slice(brace)].filter(isName);
  }
  const endOfName = (from) => {
    const end = head.findIndex((it, at) => at > from && [...OPENERS, '=', ','].includes(it));
    return end < 0 ? head.length : end;
  };
  // `int a = 1, b = 2;` declares two, but the commas of a constructor's initialisers declare none.
  const commas = head.flatMap((it, at) => (it === ',' && !head.includes(':') ? at : []));
  return [0, ...commas]
    .map(endOfName)
    .filter((end) => head[end - 2] !== '::' && head[end - 2] !== '~')
    .map((end) => head[end - 1])
    .filter(isName);
}

/**
 * Finds the names declared outside classes and functions, and any `using namespace` at that level.
 */
function fileLevelNames(tokens) {
  const found = { declared: new Set(), hidden: new Set(), opensNamespace: false };
  const namespaces = [];
  let head = [];
  let body = [];
  const endStatement = () => {
    const isHidden = namespaces.includes('') || head.includes('static');
    if (head[0] === 'using' && head[1] === 'namespace') found.opensNamespace = true;
    else {
      for (const name of namesDeclaredBy(head, body)) {
        found.declared.add(name);
        if (isHidden) found.hidden.add(name);
      }
    }
    head = [];
  };
  for (let at = 0; at < tokens.length; at++) {
    const token = tokens[at];
    if (token === '{' && (head.includes('namespace') || head.join() === 'extern')) {
      namespaces.push(head.filter((it) => it !== 'namespace').join(''));
      head = [];
    } else if (token === '}') namespaces.pop();
    else if (token === ';') endStatement();
    else if (token === '<' && !head.includes('=')) at = closing(tokens, at, ['<'], ['>']);
    else if (OPENERS.includes(token)) {
      const end = closing(tokens, at);
      const endsFunction = token === '{' && head.includes('(') && !head.includes('=');
      head.push(token);
      if (token === '{') body = tokens.slice(at + 1, end);
      at = end;
      if (endsFunction && tokens[at + 1] !== ',' && tokens[at + 1] !== '{') endStatement();
    } else if (token !== 'template') head.push(token);
  }
  return found;
}

function readSource(path, folders) {
  const text = readFileSync(path, 'utf8').replace(/\\\r?\n/g, ' ');
  const includes = [...text.matchAll(/^[ \t]*#[ \t]*include\s*["<](.+?)[">]/gm)].flatMap(
    ([, name]) => [dirname(path), ...folders].map((it) => join(it, name)).find(existsSync) ?? [],
  );
  const code = text.replace(NOT_CODE, ' ');
  const tokensOf = (it) => (it.match(TOKEN) ?? []).map((token) => token.replace(/\s/g, ''));
  const tokens = tokensOf(code);
  const macros = new Set();
  for (const [, verb, name] of code.matchAll(/^[ \t]*#[ \t]*(define|undef)\s+(\w+)/gm)) {
    // An #undef of a macro that this file did not define affects later files, just as a #define
    // does.
    if (verb === 'define' || !macros.delete(name)) macros.add(name);
  }
  return {
    path,
    includes,
    macros,
    /**
     * A header that defines a class and has no include guard can be included only once in a unit.
     */
    onlyOnce:
      path.endsWith('.h') && !/#\s*(ifndef|pragma once)/.test(code) && /\bclass [^;]*\{/.test(code),
    size: tokens.length,
    mentioned: new Set(tokens),
    used: new Set(tokens.filter((_, at) => !['.', '->'].includes(tokens[at - 1]))),
    ...fileLevelNames(tokensOf(code.replace(DIRECTIVE, ' '))),
  };
}

/**
 * Reads `sources` and their headers. In the result, `sizeOf` counts a source's tokens, and
 * `meeting` gives the name that keeps two sources from sharing a unit, or null.
 */
export function analyse(crate, includes, sources) {
  const folders = includes.map((folder) => join(crate, folder));
  const files = new Map();
  const read = (path) => files.get(path) ?? files.set(path, readSource(path, folders)).get(path);
  const seenBy = new Map(
    sources.map((source) => {
      const seen = new Set([read(join(crate, source))]);
      for (const file of seen) file.includes.forEach((path) => seen.add(read(path)));
      return [source, seen];
    }),
  );
  const inHeaders = (source, name) =>
    [...seenBy.get(source)].slice(1).some((file) => file.declared.has(name));

  /**
   * Finds a name that `first` or its headers declare, and that could change the meaning of
   * `second`.
   */
  function leak(first, second) {
    const only = (one, other) => [...seenBy.get(one)].filter((it) => !seenBy.get(other).has(it));
    const [brought, exposed] = [only(first, second), only(second, first)];
    const [own, other] = [brought[0], exposed[0]];
    const twice = [...seenBy.get(first)].find((it) => it.onlyOnce && seenBy.get(second).has(it));
    if (twice) return basename(twice.path);
    for (const file of brought) {
      for (const name of file.macros) {
        if (exposed.some((it) => it.mentioned.has(name))) return name;
      }
      for (const name of file.declared) {
        // A name that the source only defines for one of its headers is checked with that header.
        const isPrivate = file === own && (own.hidden.has(name) || !inHeaders(first, name));
        if (file === own && !isPrivate) continue;
        if (isOperator(name) || !exposed.some((it) => it.used.has(name))) continue;
        // A private name could also hide one of the system's, whose headers are not read.
        if (isPrivate && other.used.has(name)) return name;
        if (other.declared.has(name) || inHeaders(second, name)) return name;
      }
    }
    return null;
  }

  /**
   * `using namespace` and a private operator act on all that follows, without being named there.
   */
  function mustBeLast(source) {
    const [own, ...headers] = seenBy.get(source);
    const isPrivate = (name) =>
      own.hidden.has(name) || !headers.some((it) => it.mentioned.has(name));
    return own.opensNamespace || [...own.declared].filter(isOperator).some(isPrivate);
  }

  return {
    sizeOf: (source) => read(join(crate, source)).size,
    mustBeLast,
    meeting: (one, other) =>
      mustBeLast(one) && mustBeLast(other)
        ? 'the last place'
        : (leak(one, other) ?? leak(other, one)),
  };
}

/**
 * Divides the sources of one folder into units of about `size` tokens, with no conflict inside a
 * unit.
 */
export function group(sources, { sizeOf, meeting, mustBeLast }, size) {
  const sum = (unit) => unit.reduce((total, source) => total + sizeOf(source), 0);
  const units = Array.from({ length: Math.ceil(sum(sources) / size) }, () => []);
  const conflicting = new Map(
    sources.map((source) => [source, sources.filter((it) => it !== source && meeting(it, source))]),
  );
  const conflictCount = (source) => conflicting.get(source).length;
  // A source that conflicts with most others would keep them out of its unit, so it gets a separate
  // one.
  const apart = [];
  // The sources with the most conflicts are placed first, and among equals the largest.
  const order = (a, b) => conflictCount(b) - conflictCount(a) || sizeOf(b) - sizeOf(a);
  for (const source of sources.toSorted(order)) {
    const among = conflictCount(source) > sources.length / 2 ? apart : units;
    const fitting = among.filter(
      (unit) => !unit.some((it) => conflicting.get(source).includes(it)),
    );
    const [lightest] = fitting.sort((a, b) => sum(a) - sum(b));
    if (lightest) lightest.push(source);
    else among.push([source]);
  }
  return [...units, ...apart]
    .filter((unit) => unit.length > 0)
    .map((unit) => unit.sort().sort((a, b) => mustBeLast(a) - mustBeLast(b)));
}
