// Computes on the CPU the Julia set that the graphics template draws, to check pictures of it.
import { readFileSync } from 'node:fs';
import { PNG } from 'pngjs';

/** The colour of one pixel in the template's first frame, as sRGB bytes. */
function juliaAt(column: number, row: number, width: number, height: number) {
  let [x, y] = [(2 * column + 1 - width) / height, (2 * row + 1 - height) / height];
  let glow = 0;
  for (let step = 0; step < 120 && x * x + y * y < 1e6; step++) {
    [x, y] = [x * x - y * y - 0.79, 2 * x * y + 0.166];
    glow += 0.012 / (1 + x * x + y * y);
  }
  const encode = (it: number) => (it <= 0.0031308 ? 12.92 * it : 1.055 * it ** (1 / 2.4) - 0.055);
  return [12 * glow ** 3, 2.4 * glow ** 2, 0.8 * glow, 1].map(
    (it) => 255 * encode(Math.min(it, 1)),
  );
}

/**
 * The fraction of a PNG file's pixels that have the right colour. It stays a little below 1,
 * because at the edge of the set a GPU's rounding gives other colours than the CPU's.
 */
export function fractionOfRightPixels(file: string) {
  const { width, height, data } = PNG.sync.read(readFileSync(file));
  let right = 0;
  for (let at = 0; at < width * height; at++) {
    const expected = juliaAt(at % width, Math.floor(at / width), width, height);
    if (expected.every((value, channel) => Math.abs(value - data[4 * at + channel]) <= 2)) right++;
  }
  return right / (width * height);
}
