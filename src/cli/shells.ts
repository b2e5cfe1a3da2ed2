// Writes values so that each shell reads them back as the same text.
export const SHELLS = ['sh', 'fish', 'powershell', 'github'] as const;
export type Shell = (typeof SHELLS)[number];

export const quoteSh = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;
export const quoteFish = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
/** PowerShell takes the typographic single quotes for quotes too. */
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
      // A runner composes PATH itself, and RUSTC and RUSTUP_TOOLCHAIN choose the toolchain.
      .filter(([name]) => shell !== 'github' || name !== 'PATH')
      .map(([name, value]) => `${ASSIGNMENTS[shell](name, value)}\n`)
      .join('')
  );
}
