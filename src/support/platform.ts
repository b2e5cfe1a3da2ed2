/** How Linux, macOS and Windows differ. Everything else asks here. */
export interface Platform {
  name: 'linux' | 'macos' | 'windows';
  exeSuffix: string;
  /** Of the programs that npm installs. */
  npmProgramSuffix: string;
  dylibPrefix: string;
  dylibSuffix: string;
  /** Where the loader looks for dylibs. */
  libraryPathVariable: string;
  /** What it searches while that is unset, with `~` for home; null where we need not set it. */
  defaultLibraryPath: string[] | null;
  /** macOS 27 refuses some of the dylibs that Rust up to 1.97 has stripped. */
  loadsStrippedDylibs: boolean;
  /** The folder of a Rust sysroot that holds the compiler's own dylibs. */
  dylibFolder: string;
  pathDelimiter: string;
  /** Where cargo and rustup look for the user's folder. */
  homeVariable: string;
  /** Where Rust programs keep caches: in the folder that the variable names, else under home. */
  cacheVariable: string | null;
  cacheInHome: string[];
  /** With these, opening a file locks it or fails at once. Null where no flag does that. */
  lockingOpenFlags: number | null;
  caseSensitiveEnvironment: boolean;
  /** Empty where the C++ compiler is not on `PATH` and cannot be checked for. */
  cxxCompilers: string[];
  cxxAdvice: string;
  /** Makes text one word of a command that the user is to type. */
  quoteWord: (text: string) => string;
}

const LINUX: Platform = {
  name: 'linux',
  exeSuffix: '',
  npmProgramSuffix: '',
  dylibPrefix: 'lib',
  dylibSuffix: '.so',
  libraryPathVariable: 'LD_LIBRARY_PATH',
  defaultLibraryPath: null,
  loadsStrippedDylibs: true,
  dylibFolder: 'lib',
  pathDelimiter: ':',
  homeVariable: 'HOME',
  cacheVariable: 'XDG_CACHE_HOME',
  cacheInHome: ['.cache'],
  lockingOpenFlags: null,
  caseSensitiveEnvironment: true,
  cxxCompilers: ['c++'],
  cxxAdvice: 'install g++ (on Debian, `apt-get install build-essential`)',
  quoteWord: (text) => (/^[\w@+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`),
};

const MACOS: Platform = {
  ...LINUX,
  name: 'macos',
  dylibSuffix: '.dylib',
  libraryPathVariable: 'DYLD_FALLBACK_LIBRARY_PATH',
  defaultLibraryPath: ['~/lib', '/usr/local/lib', '/usr/lib'],
  loadsStrippedDylibs: false,
  cacheVariable: null,
  cacheInHome: ['Library', 'Caches'],
  // O_EXLOCK and O_NONBLOCK.
  lockingOpenFlags: 0x24,
  cxxAdvice: 'run `xcode-select --install`',
};

const WINDOWS: Platform = {
  name: 'windows',
  exeSuffix: '.exe',
  npmProgramSuffix: '.cmd',
  dylibPrefix: '',
  dylibSuffix: '.dll',
  libraryPathVariable: 'PATH',
  defaultLibraryPath: null,
  loadsStrippedDylibs: true,
  dylibFolder: 'bin',
  pathDelimiter: ';',
  homeVariable: 'USERPROFILE',
  cacheVariable: 'LOCALAPPDATA',
  cacheInHome: ['AppData', 'Local'],
  // UV_FS_O_EXLOCK, which shares the file with nobody.
  lockingOpenFlags: 0x10000000,
  caseSensitiveEnvironment: false,
  // Rust's own linker comes with MSVC's compiler, and both are found through the registry.
  cxxCompilers: [],
  cxxAdvice: 'install Visual Studio\'s "Desktop development with C++" workload',
  // Both shells take double quotes, but PowerShell expands `$` in them.
  quoteWord: (text) =>
    /^[\w+=:./\\-][\w@+=:./\\-]*$/.test(text)
      ? text
      : /[$`"]/.test(text)
        ? `'${text.replaceAll("'", "''")}'`
        : `"${text}"`,
};

export function platformNamed(nodeName: string): Platform {
  if (nodeName === 'win32') return WINDOWS;
  return nodeName === 'darwin' ? MACOS : LINUX;
}

/** The platform of a Rust host triple. */
export function platformOfHost(host: string): Platform {
  if (host.includes('-windows')) return WINDOWS;
  return host.includes('-apple-') ? MACOS : LINUX;
}

export const platform: Platform = platformNamed(process.platform);

export function dylibName(crate: string, on: Platform = platform): string {
  return `${on.dylibPrefix}${crate}${on.dylibSuffix}`;
}
