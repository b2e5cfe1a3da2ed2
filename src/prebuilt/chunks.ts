import { open } from 'node:fs/promises';
import { type Readable, type Transform, pipeline } from 'node:stream';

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

/** Unlike a pipeline that ends in a function, it lets what the reading loop throws come through. */
export function through(source: Readable, transform: Transform): AsyncIterable<Buffer> {
  return pipeline(source, transform, () => undefined);
}
