// The options of a shader build that reach the code in shader/ unchanged, as fields of its request.
// Unlike a setting in shader-settings.ts, such an option applies to one run and has no key in
// Cargo.toml.
import { type ValuesOf, boolean, flag, withDefault } from './option';

export const RUN_OPTIONS = {
  /** Fails if cargo would have to write Cargo.lock. */
  locked: withDefault(false, boolean, flag('--locked', 'fail if Cargo.lock would change')),
};

export type RunOptions = ValuesOf<typeof RUN_OPTIONS>;
