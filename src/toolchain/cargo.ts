import type { Environment } from '../support/context';

/** A cargo that is no rustup proxy, with the environment to run it in. */
export interface Cargo {
  program: string;
  env: Environment;
}
