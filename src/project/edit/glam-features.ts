// The cargo features that depend on glam's version: glam's own, and those by which spirv-std
// chooses its glam.
import type { EntryChange } from './manifest-edit';

/** From this minor version on, glam puts its number types behind features such as `u32`. */
const TYPE_FEATURES_SINCE = 33;
const TYPE_FEATURE = /^([iuf](\d+|size)|\w+-types)$/;

/** Returns 30 for glam 0.30.8, and for the requirement `^0.30`. */
export function minorOfGlam(version: string): number {
  return Number(/0\.(\d+)/.exec(version)?.[1]);
}

/** Returns the change that makes an entry of glam, with these features, require `version`. */
export function requiringGlam(version: string, features: string[]): EntryChange {
  const hasTypes = minorOfGlam(version) >= TYPE_FEATURES_SINCE;
  return { version, features: features.filter((it) => hasTypes || !TYPE_FEATURE.test(it)) };
}

export function choosesGlam(feature: string): boolean {
  return feature.startsWith('glam_');
}

/** Returns the change that makes an entry of spirv-std, with these features, use glam 0.`minor`. */
export function choosingGlam(minor: number, features: string[]): EntryChange {
  const wanted = `glam_0_${minor}`;
  const kept = features.filter((it) => it === wanted || !choosesGlam(it));
  // spirv-std takes the newest glam whose feature is on, so the default one has to go.
  return { defaultFeatures: false, features: [...kept, wanted] };
}
