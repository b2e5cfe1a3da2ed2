import { open } from 'node:fs/promises';

export interface Digest {
  size: number;
  sha256: string;
}

/**
 * Calls `use` with each chunk of a file. One buffer is reused to keep memory use low, so `use` must
 * not keep a chunk after it returns.
 */
export async function forEachChunk(
  path: string,
  use: (chunk: Buffer) => void | Promise<void>,
): Promise<void> {
  const buffer = Buffer.allocUnsafe(1 << 20);
  const file = await open(path);
  try {
    for (;;) {
      const { bytesRead } = await file.read(buffer, 0, buffer.length);
      if (bytesRead === 0) return;
      await use(buffer.subarray(0, bytesRead));
    }
  } finally {
    await file.close();
  }
}

/** Returns the size and SHA-256 of a file, or of only its first `limit` bytes. */
export async function digestFile(path: string, limit = Infinity): Promise<Digest> {
  const { createHash } = await import('node:crypto');
  const hash = createHash('sha256');
  let size = 0;
  await forEachChunk(path, (chunk) => {
    const wanted = chunk.subarray(0, Math.min(chunk.length, limit - size));
    hash.update(wanted);
    size += wanted.length;
  });
  return { size, sha256: hash.digest('hex') };
}

/**
 * Returns a hash of 16 hex digits for naming files. It joins two 32-bit hashes in the style of
 * FNV-1a.
 *
 * We avoid node:crypto because loading it takes longer than finding a cached backend does. This
 * hash is not collision-resistant, so callers must also compare the data that a name stands for.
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
