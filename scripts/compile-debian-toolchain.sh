#!/usr/bin/env bash
# Compiles Rust 1.96.0 with rustc-dev and rust-src from Debian bookworm's packages into FOLDER.
# Debian ships no rustc-dev, and only a compiler's own build yields the files it consists of.
# Usage: compile-debian-toolchain.sh FOLDER
set -euo pipefail

folder=$(realpath -m "${1:?usage: compile-debian-toolchain.sh FOLDER}")
version=1.96.0
work=$folder.work
debian=$work/debian/usr
stage=$work/stage
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)

install_packages() {
  "${as_root[@]}" apt-get update -q
  "${as_root[@]}" apt-get install -y -q --no-install-recommends \
    build-essential ca-certificates llvm-22-dev libzstd-dev zlib1g-dev libxml2-dev \
    libgit2-1.5 libssh2-1 libcurl4 spirv-tools
}

# Unpacked, not installed: they would replace the machine's own Rust.
unpack_debian_rust() {
  [ -d "$debian" ] && return
  mkdir -p "$work/debs"
  (cd "$work/debs" && apt-get download -q \
    rustc-web cargo-web libstd-rust-web-dev "libstd-rust-web-${version%.*}" rust-web-src)
  for deb in "$work"/debs/*.deb; do dpkg -x "$deb" "$work/unpacking"; done
  mv -T "$work/unpacking" "$work/debian"
}

rustc_field() { "$debian/bin/rustc" -vV | sed -n "s/^$1: //p"; }

compile_rustc() {
  printf '[workspace]\nresolver = "2"\nmembers = ["compiler/rustc"]\n' >"$source/Cargo.toml"
  # CFG_VERSION must equal Debian's, or the result refuses Debian's standard library.
  # __CARGO_DEFAULT_LIB_METADATA puts a hash in the driver's name, as released drivers have.
  (cd "$source" && env \
    RUSTC="$debian/bin/rustc" RUSTC_BOOTSTRAP=1 CARGO_TARGET_DIR="$work/target" \
    CFG_VERSION="$("$debian/bin/rustc" -V | cut -d' ' -f2-)" CFG_RELEASE="$(rustc_field release)" \
    CFG_VER_HASH="$(rustc_field commit-hash)" CFG_VER_DATE="$(rustc_field commit-date)" \
    CFG_RELEASE_CHANNEL=stable CFG_DISABLE_UNSTABLE_FEATURES=1 CFG_COMPILER_HOST_TRIPLE="$host" \
    CFG_LIBDIR_RELATIVE=lib CFG_DEFAULT_CODEGEN_BACKEND=llvm RUSTC_INSTALL_BINDIR=bin \
    LLVM_CONFIG=/usr/lib/llvm-22/bin/llvm-config LLVM_LINK_SHARED=1 \
    REAL_LIBRARY_PATH_VAR=LD_LIBRARY_PATH REAL_LIBRARY_PATH= __CARGO_DEFAULT_LIB_METADATA=rgpu \
    CARGO_PROFILE_RELEASE_OPT_LEVEL=2 CARGO_PROFILE_RELEASE_LTO=off \
    RUSTFLAGS="-Zforce-unstable-if-unmarked -Zunstable-options -Csymbol-mangling-version=v0 --cap-lints=allow -Ztls-model=initial-exec -Zshare-generics=yes -Clink-arg=-Wl,-rpath,\$ORIGIN/../lib" \
    "$debian/bin/cargo" build --release --target "$host" -p rustc-main \
    --features llvm,max_level_info --message-format=json-render-diagnostics >"$work/messages.json")
}

# What rustc-dev holds: the metadata of every crate built for the target, and the proc macros.
compiler_libraries() {
  node -e '
    const [messages, targetDir] = process.argv.slice(1);
    for (const line of fs.readFileSync(messages, "utf8").trim().split("\n")) {
      const { reason, target, filenames } = JSON.parse(line);
      if (reason !== "compiler-artifact") continue;
      const wanted = target.kind.includes("proc-macro")
        ? (file) => file.endsWith(".so")
        : (file) => file.endsWith(".rmeta") && file.startsWith(targetDir);
      for (const file of filenames.filter(wanted)) console.log(file);
    }' "$work/messages.json" "$work/target/$host/"
}

lay_out_like_rustup() {
  local built=$work/target/$host/release rustlib=$stage/lib/rustlib
  rm -rf "$stage"
  mkdir -p "$stage/bin" "$rustlib/$host" "$rustlib/src/rust" "$rustlib/rustc-src/rust/compiler"
  cp "$built/rustc-main" "$stage/bin/rustc"
  cp "$debian/bin/cargo" "$stage/bin/"
  cp "$built"/deps/librustc_driver-*.so "$stage/lib/"
  cp -rL "$debian/lib/rustlib/$host/lib" "$rustlib/$host/"
  ln -sr "$stage"/lib/librustc_driver-*.so "$rustlib/$host/lib/"
  compiler_libraries | xargs -d '\n' cp -t "$rustlib/$host/lib/"
  cp -r "$source/compiler/rustc_codegen_ssa" "$rustlib/rustc-src/rust/compiler/"
  cp -r "$source/library" "$rustlib/src/rust/"
}

install_packages
unpack_debian_rust
source=$debian/src/rustc-$version
LD_LIBRARY_PATH=$debian/lib/$(uname -m)-linux-gnu
export LD_LIBRARY_PATH
host=$(rustc_field host)
compile_rustc
unset LD_LIBRARY_PATH
lay_out_like_rustup
"$stage/bin/rustc" -V
mv -T "$stage" "$folder"
rm -rf "$work"
