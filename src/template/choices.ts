// The templates and Rust-GPU releases that `new` offers. The first of each list is the default.

export const TEMPLATES = ['graphics', 'compute'] as const;
export type Template = (typeof TEMPLATES)[number];

/**
 * The templates' Cargo.lock files are written for the first release in this list. For each of the
 * others, projects/releases/ has the lockfile entries that differ.
 */
export const TEMPLATE_RELEASES = ['0.11.0', '0.10.0', '0.10.0-alpha.1'] as const;
export type TemplateRelease = (typeof TEMPLATE_RELEASES)[number];
