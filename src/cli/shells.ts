// Quotes text and writes variable assignments, so that each shell reads back exactly the same
// value.
export const SHELLS = ['sh', 'fish', 'powershell', 'github'] as const;
export type Shell = (typeof SHELLS)[number];

export const quoteSh = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;
export const quoteFish = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
/** PowerShell also treats typographic single quotes as quotes, so those are doubled too. */
export const quotePowerShell = (text: string): string => `'${text.replace(/['‘’‚‛]/g, '$&$&')}'`;

function githubAssignment(name: string, value: string): string {
  if (!/[\r\n]/.test(value)) return `${name}=${value}`;
  let delimiter = 'RGPU_END';
  while (value.includes(delimiter)) delimiter += '_';
  return `${name}<<${delimiter}\n${value}\n${delimiter}`;
}

const ASSIGNMENTS: Record<Shell, (name: string, value: string) => string> = {
  sh: (name, value) => `export ${name}=${quoteSh(value)}`,
  fish: (name, value) => `set -gx ${name} ${quoteFish(value)};`,
  powershell: (name, value) => `$env:${name} = ${quotePowerShell(value)}`,
  github: githubAssignment,
};

export function assignments(variables: Record<string, string>, shell: Shell): string {
  return (
    Object.entries(variables)
      // The `github` format is for $GITHUB_ENV. A GitHub Actions runner assembles PATH itself, so
      // PATH is left out there, and RUSTC and RUSTUP_TOOLCHAIN select the toolchain.
      .filter(([name]) => shell !== 'github' || name !== 'PATH')
      .map(([name, value]) => `${ASSIGNMENTS[shell](name, value)}\n`)
      .join('')
  );
}
