import { subscribe } from 'node:diagnostics_channel';

/**
 * undici parses HTTP in WebAssembly, which V8 would optimise at the price of 30 MB and 0.1 s that a
 * download never earns back. The flag is process-wide, so the library leaves it alone. It is set
 * late because Node's own modules load more slowly once a flag has changed.
 */
export function spareWasmOptimiser(): void {
  subscribe('undici:client:beforeConnect', () => {
    void import('node:v8').then((v8) => v8.setFlagsFromString('--wasm-tiering-budget=2000000000'));
  });
}
