import { open } from 'node:fs/promises';

/** Reads through one buffer, so that memory does not wait for the collector. `use` must not keep it. */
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
