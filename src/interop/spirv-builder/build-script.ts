// Writes the build script of our copy of spirv-builder. cargo applies a `paths` override by name
// alone, whatever the version, so that script refuses a lockfile or compiler that the backend is not
// for. Then it puts the backend on the library path, where spirv-builder looks for it.
import { BACKEND_FILE } from '../../cache/entry';
import type { Tools } from '../../model/backend-id';
import type { Compiler } from '../../model/compiler';
import { platform } from '../../support/platform';
import { lockfileIn } from './locked';

export interface ScriptFacts {
  /** The name of the copy's folder in the cache, which appears in the config of its project. */
  id: string;
  root: string;
  revisions: string[];
  compiler: Compiler;
  /** Where the cache has, or would have, the backend of each kind. */
  backends: Record<Tools, string>;
}

/** This has to compile on Rust 1.71, which Rust-GPU 0.9.0 pins, and in every edition from 2018 on. */
const PROGRAM = String.raw`
use std::path::{Path, PathBuf};
use std::{env, fs, process};

const SET_UP: &str = "rgpu-toolchain install --for spirv-builder";
const UNDO: &str = "rgpu-toolchain install --for none";

fn refuse(problem: String, remedy: String) -> ! {
    eprintln!("error: {}\nhint: {}", problem, remedy);
    process::exit(1)
}

fn run(command: &str) -> String {
    format!("run {0}{1}{0}", '\x60', command)
}

/// A sorted line "NAME VERSION SOURCE" for each spirv-builder and each backend in a lockfile.
fn revisions_in(lockfile: &Path) -> Vec<String> {
    let text = fs::read_to_string(lockfile).unwrap_or_default();
    let mut revisions = Vec::new();
    for entry in text.split("[[").filter(|it| it.starts_with("package]]")) {
        let field = |key: &str| {
            let mut pairs = entry.lines().filter_map(|line| line.split_once('='));
            let pair = pairs.find(|(name, _)| name.trim() == key);
            pair.map_or("", |(_, value)| value.trim().trim_matches('"'))
        };
        if ["spirv-builder", "rustc_codegen_spirv"].contains(&field("name")) {
            revisions.push([field("name"), field("version"), field("source")].join(" "));
        }
    }
    revisions.sort();
    revisions
}

/// The folder in which cargo was started. PWD may be out of date, so the config there has to agree.
fn cargo_folder() -> Option<PathBuf> {
    #[cfg(target_os = "linux")]
    let exact = fs::read_link(format!("/proc/{}/cwd", std::os::unix::process::parent_id())).ok();
    #[cfg(not(target_os = "linux"))]
    let exact = None;
    let folder = exact.or_else(|| env::var_os("PWD").map(PathBuf::from))?;
    let names_us = |dir: &Path| {
        let read = |name| fs::read_to_string(dir.join(".cargo").join(name)).unwrap_or_default();
        read("config").contains(ID) || read("config.toml").contains(ID)
    };
    let is_ours = folder.ancestors().any(names_us);
    is_ours.then_some(folder)
}

/// cargo does not say which workspace it is building. That may be a copy of the project, or another
/// workspace inside it, so the lockfiles above cargo's folder and the target folder are checked too.
fn check_lockfiles(out_dir: &Path) -> Vec<PathBuf> {
    let mut lockfiles = vec![PathBuf::from(LOCKFILE)];
    for start in cargo_folder().as_deref().into_iter().chain([out_dir]) {
        let mut above = start.ancestors().map(|dir| dir.join("Cargo.lock"));
        lockfiles.extend(above.find(|it| !revisions_in(it).is_empty()));
    }
    if let Some(other) = lockfiles.iter().rev().find(|it| revisions_in(it) != REVISIONS) {
        let problem = if other.is_file() { "has another Rust-GPU than the one" } else { "is gone, and had the Rust-GPU" };
        refuse(
            format!("{} {} that rgpu-toolchain set spirv-builder up for", other.display(), problem),
            format!("{} in this project, or {}", run(SET_UP), run(UNDO)),
        );
    }
    lockfiles
}

fn ask_rustc(flag: &str) -> String {
    let rustc = env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let output = process::Command::new(rustc).arg(flag).output();
    output.map_or(String::new(), |it| String::from_utf8_lossy(&it.stdout).trim().to_owned())
}

/// Two builds of rustc can print the same version. The names of their drivers tell them apart.
fn check_compiler() {
    let (version, sysroot) = (ask_rustc("-V"), ask_rustc("--print=sysroot"));
    let files = fs::read_dir(Path::new(&sysroot).join(DRIVER_FOLDER)).into_iter().flatten().flatten();
    let names = files.map(|it| it.file_name().to_string_lossy().into_owned());
    let drivers: Vec<_> = names.filter(|it| it.contains("rustc_driver")).collect();
    if version == COMPILER && (drivers.is_empty() || drivers.iter().any(|it| it == DRIVER)) {
        return;
    }
    let is_plain = sysroot.chars().all(|it| it.is_alphanumeric() || "/._-".contains(it));
    let escaped = sysroot.replace('\'', if cfg!(windows) { "''" } else { "'\\''" });
    let word = if is_plain { sysroot.clone() } else { format!("'{}'", escaped) };
    refuse(
        format!("rgpu-toolchain's backend is for another compiler\n  backend: {}\n  cargo:   {} in {}", COMPILER, version, sysroot),
        format!("build with the backend's toolchain, or {}", run(&format!("{} --toolchain {}", SET_UP, word))),
    );
}

/// cargo puts its own output folders first on the library path, and a backend from an earlier build
/// may still be there. It is renamed, and cargo links it again if the override is taken back.
fn clear_library_path(backend: &[u8]) {
    for dir in env::split_paths(&env::var_os(LIBRARY_PATH).unwrap_or_default()) {
        let file = dir.join(BACKEND_FILE);
        if !file.is_file() {
            continue;
        }
        let has_lock = |dir: &Path| [".cargo-lock", ".cargo-artifact-lock"].iter().any(|it| dir.join(it).is_file());
        let is_cargos = dir.ancestors().take(2).any(has_lock);
        let is_harmless = if is_cargos {
            // The file that we set aside last time may be a hard link to this one, and renaming onto
            // it would then do nothing.
            let aside = dir.join(format!("{}.set-aside", BACKEND_FILE));
            let _ = fs::remove_file(&aside);
            fs::rename(&file, &aside).is_ok() || !file.exists()
        } else {
            fs::read(&file).map_or(false, |it| it == backend)
        };
        if !is_harmless {
            refuse(
                format!("spirv-builder may load {} in place of rgpu-toolchain's backend", file.display()),
                format!("move that file away or take its folder out of {}, or {}", LIBRARY_PATH, run(UNDO)),
            );
        }
    }
}

fn provide_backend(out_dir: &Path) -> PathBuf {
    // With both features on, the backend that cargo would compile uses the compiled tools.
    let is_installed = cfg!(feature = "use-installed-tools") && !cfg!(feature = "use-compiled-tools");
    let (tools, path) = if is_installed { ("installed", INSTALLED) } else { ("compiled", COMPILED) };
    let backend = fs::read(path).unwrap_or_else(|error| {
        refuse(
            format!("rgpu-toolchain's cache has no backend with {} tools for this project\n  {}: {}", tools, path, error),
            format!("{} in this project", run(&format!("{} --tools {}", SET_UP, tools))),
        )
    });
    clear_library_path(&backend);
    // cargo puts a folder on the library path only if it is inside the target folder. An equal copy
    // is left alone, because a new modification time would make cargo compile every shader again.
    let copy = out_dir.join(BACKEND_FILE);
    if fs::read(&copy).map_or(true, |it| it != backend) {
        let staged = out_dir.join("staged");
        if let Err(error) = fs::write(&staged, backend).and_then(|_| fs::rename(&staged, &copy)) {
            refuse(format!("cannot write {}: {}", copy.display(), error), "fix that, and build again".into());
        }
    }
    println!("cargo:rustc-link-search=native={}", out_dir.display());
    PathBuf::from(path)
}

fn main() {
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let mut inputs = check_lockfiles(&out_dir);
    // Without this feature, spirv-builder's caller brings a backend and a toolchain of its own.
    if cfg!(feature = "rustc_codegen_spirv") {
        check_compiler();
        inputs.push(provide_backend(&out_dir));
    }
    for input in inputs {
        println!("cargo:rerun-if-changed={}", input.display());
    }
}
`;

/** Quotes any text as a Rust string literal. */
function rustString(text: string): string {
  const escape = (char: string): string => `\\u{${char.codePointAt(0)?.toString(16)}}`;
  return `"${text.replace(/["\\\p{C}]/gu, escape)}"`;
}

export function buildScriptOfCopy({
  id,
  root,
  revisions,
  compiler,
  backends,
}: ScriptFacts): string {
  const texts = {
    ID: id,
    LOCKFILE: lockfileIn(root),
    COMPILER: compiler.version,
    DRIVER: compiler.driver,
    DRIVER_FOLDER: platform.dylibFolder,
    LIBRARY_PATH: platform.libraryPathVariable,
    BACKEND_FILE,
    COMPILED: backends.compiled,
    INSTALLED: backends.installed,
  };
  return [
    '// Written by `rgpu-toolchain install --for spirv-builder`.',
    ...Object.entries(texts).map(([name, text]) => `const ${name}: &str = ${rustString(text)};`),
    `const REVISIONS: &[&str] = &[${revisions.map(rustString).join(', ')}];`,
    PROGRAM,
  ].join('\n');
}
