/** The ways in which Linux, macOS and Windows differ, gathered here for other files to look up. */
export interface Platform {
  name: 'linux' | 'macos' | 'windows';
  exeSuffix: string;
  /** The file name suffix of the launcher that npm installs for a package's program. */
  npmProgramSuffix: string;
  dylibPrefix: string;
  dylibSuffix: string;
  /** The environment variable that lists the folders in which the system looks for dylibs. */
  libraryPathVariable: string;
  /**
   * The folders that the system searches for dylibs while `libraryPathVariable` is unset, with `~`
   * for the home folder. It is null on systems where rustc runs without that variable being set.
   */
  defaultLibraryPath: string[] | null;
  /**
   * Whether stripped dylibs can be relied on to load. It is false on macOS, because macOS 27
   * refuses some of the dylibs that Rust up to 1.97 has stripped.
   */
  loadsStrippedDylibs: boolean;
  /** The folder of a Rust sysroot that holds the compiler's own dylibs. */
  dylibFolder: string;
  pathDelimiter: string;
  /** The environment variable from which cargo and rustup take the user's home folder. */
  homeVariable: string;
  /**
   * The environment variable that names the user's cache folder, if the system has one. Without it,
   * Rust programs use the path `cacheInHome` under the home folder.
   */
  cacheVariable: string | null;
  cacheInHome: string[];
  /**
   * Flags for `open` that make it lock the file, or fail at once if the file is already locked. It
   * is null on a system that has no such flags.
   */
  lockingOpenFlags: number | null;
  caseSensitiveEnvironment: boolean;
  /**
   * The names under which to look for a C++ compiler on `PATH`. The list is empty on a system that
   * does not keep its compiler on `PATH`, where we cannot check that there is one.
   */
  cxxCompilers: string[];
  cxxAdvice: string;
  /** Quotes text, if need be, so that the user's shell reads it as one argument. */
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
  // This is libuv's UV_FS_O_EXLOCK, which keeps every other process from opening the file.
  lockingOpenFlags: 0x10000000,
  caseSensitiveEnvironment: false,
  // MSVC's C++ compiler is found through the Windows registry and not `PATH`. It comes with the
  // linker that Rust needs anyway, so it is likely to be there.
  cxxCompilers: [],
  cxxAdvice: 'install Visual Studio\'s "Desktop development with C++" workload',
  // cmd.exe and PowerShell both accept double quotes. PowerShell treats `$`, backticks and `"`
  // specially inside them, so text with those characters gets PowerShell's single quotes.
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
