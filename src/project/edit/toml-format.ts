// Spells keys and values as TOML, on one line, so that any text stays text.

/** Spells a basic string. TOML's escapes are JSON's, except that DEL needs one too. */
function formatString(text: string): string {
  return JSON.stringify(text).replaceAll('\x7f', String.raw`\u007F`);
}

/** Whether `text` can stand between single quotes, which have no escapes. */
export function fitsLiteralString(text: string): boolean {
  return !/['\p{Cc}]/u.test(text);
}

export function formatKey(key: string): string {
  if (/^[\w-]+$/.test(key)) return key;
  return fitsLiteralString(key) ? `'${key}'` : formatString(key);
}

export function formatKeys(keys: string[]): string {
  return keys.map(formatKey).join('.');
}

/** Spells a string, number, boolean, array or inline table. Undefined fields are left out. */
export function formatValue(value: unknown): string {
  if (typeof value === 'string') return formatString(value);
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return `[${value.map(formatValue).join(', ')}]`;
  if (typeof value !== 'object') return JSON.stringify(value);
  const pairs = Object.entries(value ?? {})
    .filter(([, it]) => it !== undefined)
    .map(([key, it]) => `${formatKey(key)} = ${formatValue(it)}`);
  return pairs.length === 0 ? '{}' : `{ ${pairs.join(', ')} }`;
}
