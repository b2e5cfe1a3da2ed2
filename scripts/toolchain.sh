#!/usr/bin/env bash
# Prints the folder of a Rust 1.99 that builds and runs Rust-GPU 0.11.0, for machines that cannot
# reach rustup's server. It is compiled the first time.
set -euo pipefail

folder=${XDG_CACHE_HOME:-$HOME/.cache}/rust-1.99-debian
if [ ! -x "$folder/bin/rustc" ]; then
  if ! grep -qs '^VERSION_CODENAME=bookworm' /etc/os-release; then
    echo "error: without rustup's server, a toolchain can be compiled only on Debian 12" >&2
    echo "hint: pass a toolchain that has rustc-dev and rust-src in RGPU_TOOLCHAIN" >&2
    exit 1
  fi
  echo "Compiling Rust 1.99 from Debian's packages into $folder." >&2
  echo "This installs LLVM 22 with apt-get and takes about half an hour on 2 cores." >&2
  if [ -t 0 ]; then
    read -r -p "Go on? [y/N] " answer
    [[ $answer == [yY]* ]] || exit 1
  fi
  "$(dirname "$0")/compile-debian-toolchain.sh" "$folder" >&2
fi
echo "$folder"
