#!/usr/bin/env bash
# Prints the folder of a Rust 1.96.0 that builds and runs Rust-GPU 0.10.0-alpha.1, for machines
# that cannot reach rustup's server. Does nothing the second time.
# Usage: toolchain.sh [--no-rustc-dev] [FOLDER]
set -euo pipefail

scripts=$(cd "$(dirname "$0")" && pwd)
packed=$scripts/../../shared/toolchain
if [ -d "$packed" ]; then exec "$packed/setup" "$@"; fi

variant=
if [ "${1:-}" = --no-rustc-dev ]; then variant=-no-dev && shift; fi
compiled=${XDG_CACHE_HOME:-$HOME/.cache}/rust-1.96.0-debian
folder=${1:-$compiled$variant}

if [ ! -x "$folder/bin/rustc" ] && [ ! -x "$compiled/bin/rustc" ]; then
  if ! grep -qs '^VERSION_CODENAME=bookworm' /etc/os-release; then
    echo "error: without rustup's server, a toolchain can be compiled only on Debian 12" >&2
    echo "hint: pass a toolchain that has rustc-dev and rust-src in RGPU_TOOLCHAIN" >&2
    exit 1
  fi
  echo "Compiling Rust 1.96.0 from Debian's packages into $compiled." >&2
  echo "This installs LLVM 22 with apt-get and takes about 25 minutes on 2 cores." >&2
  if [ -t 0 ]; then
    read -r -p "Go on? [y/N] " answer
    [[ $answer == [yY]* ]] || exit 1
  fi
  "$scripts/compile-debian-toolchain.sh" "$compiled" >&2
fi

if [ ! -x "$folder/bin/rustc" ]; then
  mkdir -p "$(dirname "$folder")"
  stage=$(mktemp -d "$folder.XXXXXX")
  cp -a "$compiled/." "$stage"
  [ -z "$variant" ] || rm -rf "$stage/lib/rustlib/rustc-src" "$stage"/lib/rustlib/*/lib/librustc_{driver,middle}*
  mv -T "$stage" "$folder"
fi
echo "$folder"
