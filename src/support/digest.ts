import { open } from 'node:fs/promises';

export interface Digest {
  size: number;
  sha256: string;
}

/** `limit` stops after that many bytes. */
export async function digestFile(path: string, limit = Infinity): Promise<Digest> {
  const { createHash } = await import('node:crypto');
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafe(1 << 20);
  const file = await open(path);
  let size = 0;
  try {
    while (size < limit) {
      const { bytesRead } = await file.read(buffer, 0, Math.min(buffer.length, limit - size));
      if (bytesRead === 0) break;
      hash.update(buffer.subarray(0, bytesRead));
      size += bytesRead;
    }
  } finally {
    await file.close();
  }
  return { size, sha256: hash.digest('hex') };
}
