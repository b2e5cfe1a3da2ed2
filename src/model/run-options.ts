// The options of a shader build that can be given only as flags or API options, and that the code
// in shader/ receives unchanged. Those that can also be set in Cargo.toml are in
// shader-settings.ts.
import { type ValuesOf, boolean, flag, withDefault } from './option';

export const RUN_OPTIONS = {
  /** Fails if cargo would have to write Cargo.lock. */
  locked: withDefault(false, boolean, flag('--locked', 'fail if Cargo.lock would change')),
};

export type RunOptions = ValuesOf<typeof RUN_OPTIONS>;
