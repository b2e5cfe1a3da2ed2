#!/usr/bin/env bash
# Compiles Rust 1.99 with rustc-dev and rust-src into FOLDER, on Debian 12, from Debian's packages.
# Debian ships no rustc-dev, and only a compiler's own build yields the files it consists of.
# A run that is cut short goes on where it stopped. The result cannot be moved.
# Usage: compile-debian-toolchain.sh FOLDER
set -euo pipefail

folder=$(realpath -m "${1:?usage: compile-debian-toolchain.sh FOLDER}")
series=1.99
work=$folder.work
debian=$work/debian/usr
stage=$work/stage
# Debian 13's Rust needs that release's libraries. They are kept, because the result uses its cargo.
runtime=$folder.runtime
multiarch=$(uname -m)-linux-gnu
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)

install_packages() {
  "${as_root[@]}" apt-get update -q
  "${as_root[@]}" apt-get install -y -q --no-install-recommends \
    build-essential ca-certificates debian-archive-keyring patchelf \
    llvm-22-dev libzstd-dev zlib1g-dev libxml2-dev spirv-tools
}

# This apt sees only Debian 13 and takes nothing as installed. The machine's own lists do not change.
trixie_apt() {
  apt-get -q -o Dir::Etc::SourceList="$work/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null \
    -o Dir::State::Lists="$work/apt/lists" -o Dir::State::status=/dev/null \
    -o Dir::Cache="$work/apt" -o Dir::Cache::archives="$work/apt/archives" \
    -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=true "$@"
}

download_debian_rust() {
  local mirror keyring=/usr/share/keyrings/debian-archive-keyring.gpg
  # shellcheck disable=SC2016
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' | sed -n 1p)
  mkdir -p "$work"/apt/{lists,archives}/partial "$work/debs"
  for suite in trixie trixie-backports; do
    echo "deb [signed-by=$keyring] $mirror $suite main"
  done >"$work/apt/sources.list"
  trixie_apt update
  trixie_apt install -y --download-only --no-install-recommends \
    libstdc++6 libcurl4t64 libgit2-1.9 libsqlite3-0 libssh2-1t64 libssl3t64
  (cd "$work/debs" && trixie_apt -t trixie-backports download \
    rustc cargo libstd-rust-dev "libstd-rust-$series" rust-src)
}

# The packages are only unpacked, because installing them would replace the machine's Rust and libc.
unpack_debian_rust() {
  [ -d "$debian" ] && return
  download_debian_rust
  for deb in "$work"/apt/archives/*.deb; do dpkg -x "$deb" "$runtime"; done
  for deb in "$work"/debs/*.deb; do dpkg -x "$deb" "$work/unpacking"; done
  local libraries=$runtime/usr/lib/$multiarch
  for program in rustc cargo; do
    patchelf --set-interpreter "$(echo "$libraries"/ld-linux*.so.?)" --force-rpath \
      --set-rpath "$libraries:$debian/lib/$multiarch" "$work/unpacking/usr/bin/$program"
  done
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
    "$debian/bin/cargo" build --release --ignore-rust-version --target "$host" -p rustc-main \
    --features llvm,max_level_info --message-format=json-render-diagnostics >"$work/messages.json")
}

# rustc-dev consists of the metadata of every crate built for the target, and the proc macros.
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
  local rustlib=$stage/lib/rustlib
  rm -rf "$stage"
  mkdir -p "$stage/bin" "$rustlib/$host" "$rustlib/src/rust" "$rustlib/rustc-src/rust/compiler"
  cp "$work/target/$host/release/rustc-main" "$stage/bin/rustc"
  cp "$debian/bin/cargo" "$stage/bin/"
  cp "$work/target/$host"/release/deps/librustc_driver-*.so "$stage/lib/"
  cp -rL "$debian/lib/rustlib/$host/lib" "$rustlib/$host/"
  ln -sr "$stage"/lib/librustc_driver-*.so "$rustlib/$host/lib/"
  compiler_libraries | xargs -d '\n' cp -t "$rustlib/$host/lib/"
  cp -r "$source/compiler/rustc_codegen_ssa" "$rustlib/rustc-src/rust/compiler/"
  cp -r "$source/library" "$rustlib/src/rust/"
  rm -rf "$rustlib"/src/rust/library/{vendor,.cargo}
}

install_packages
unpack_debian_rust
source=$(echo "$debian/src/rustc-$series".*)
host=$(rustc_field host)
compile_rustc
lay_out_like_rustup
"$stage/bin/rustc" -V
mv -T "$stage" "$folder"
rm -rf "$work"
