/**
 * 16 hex digits for naming files: FNV-1a in two lanes. Loading node:crypto would cost more than
 * the rest of a warm run, so whoever relies on a name also compares what it stands for.
 */
export function shortHash(...parts: string[]): string {
  const text = JSON.stringify(parts);
  let high = 0x811c9dc5;
  let low = 0x9e3779b9;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    high = Math.imul(high ^ unit, 0x01000193);
    low = Math.imul(low ^ unit ^ (high >>> 15), 0x85ebca6b);
    high ^= low >>> 13;
  }
  return [high, low].map((lane) => (lane >>> 0).toString(16).padStart(8, '0')).join('');
}
