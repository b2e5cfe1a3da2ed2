#!/bin/sh
# Installs rgpu-toolchain's executable on Linux or macOS, and links cargo-rgpu to it.
set -eu

# The release workflow writes the release's URL into the next line.
from=''

usage() {
  cat <<'END'
Usage: install.sh [--from LOCATION] [--to FOLDER] [--force]

  --from LOCATION  the URL or folder of a release's files; default: this script's release
  --to FOLDER      where the programs go; default: cargo's bin folder
  --force          replace programs of these names that came from elsewhere
END
}

fail() {
  printf 'error: %s\nhint: %s\n' "$1" "$2" >&2
  exit "${3:-1}"
}

has() {
  command -v "$1" >/dev/null 2>&1
}

find_host() {
  case $(uname -m) in
    x86_64 | amd64) arch=x86_64 ;;
    aarch64 | arm64) arch=aarch64 ;;
    *) fail "there is no executable for $(uname -m)" 'install the npm package, which runs wherever Node does' ;;
  esac
  case $(uname -s) in
    Linux) host=$arch-unknown-linux-gnu ;;
    Darwin) host=$arch-apple-darwin ;;
    MINGW* | MSYS* | CYGWIN*) fail 'this script is not for Windows' "unpack the release's ZIP file into a folder on PATH" ;;
    *) fail "there is no executable for $(uname -s)" 'install the npm package, which runs wherever Node does' ;;
  esac
}

check_location() {
  case $from in
    '') fail 'this copy of the script belongs to no release' 'name one with --from LOCATION' 2 ;;
    https://*) protocols='=https' ;;
    http://*@*) fail 'a password must not travel over plain HTTP' 'use an https:// URL' 2 ;;
    http://127.0.0.1[:/]* | http://localhost[:/]*) protocols='=http,https' ;;
    *://*) fail "$from could be changed on its way here" 'use an https:// URL or a folder' 2 ;;
    *) protocols='' ;;
  esac
}

fetch() {
  source=${from%/}/$1
  if [ -z "$protocols" ]; then
    cp -- "$source" "$stage/$1"
  elif has curl; then
    curl --fail --silent --show-error --location --retry 3 --proto "$protocols" --output "$stage/$1" "$source"
  elif has wget; then
    wget -q -O "$stage/$1" "$source"
  else
    fail 'there is no program to download with' 'install curl or wget'
  fi || fail "cannot get $source" 'check the location and the network, and run this again'
}

check_digest() {
  if has sha256sum; then
    found=$(sha256sum <"$stage/$1")
  else
    found=$(shasum -a 256 <"$stage/$1") || fail 'cannot compute a checksum' 'install sha256sum or shasum'
  fi
  grep -Fqx "${found%% *}  $1" "$stage/SHA256SUMS" ||
    fail "$1 does not match SHA256SUMS" 'run this again; if it still fails, do not trust that location'
}

refuse_to_replace() {
  if [ -d "$1" ]; then fail "$1 is a folder" 'move it, or choose another place with --to FOLDER'; fi
  if [ -z "$force" ] && { [ -e "$1" ] || [ -L "$1" ]; }; then
    fail "$1 came from elsewhere" 'replace it with --force, or choose another place with --to FOLDER'
  fi
}

# All the work is in functions, so that a partly downloaded script does nothing.
main() {
  to='' force=''
  while [ $# -gt 0 ]; do
    case $1 in
      --from | --to)
        [ -n "${2:-}" ] || fail "$1 needs a value" 'see --help' 2
        if [ "$1" = --from ]; then from=$2; else to=$2; fi
        shift
        ;;
      --force) force=1 ;;
      -h | --help) usage && exit ;;
      *) fail "unknown argument $1" 'see --help' 2 ;;
    esac
    shift
  done
  [ -n "$to${CARGO_HOME:-}${HOME:-}" ] || fail 'HOME is not set' 'name a folder with --to FOLDER' 2
  to=${to:-${CARGO_HOME:-$HOME/.cargo}/bin}
  case $to in /*) ;; *) to=$PWD/$to ;; esac
  check_location
  find_host

  program=$to/rgpu-toolchain link=$to/cargo-rgpu
  if [ -L "$program" ] || ! grep -Fqs 'rgpu-toolchain as one executable' "$program"; then
    refuse_to_replace "$program"
  fi
  [ "$(readlink "$link" || true)" = rgpu-toolchain ] || refuse_to_replace "$link"

  # The download goes into the destination folder, so that one rename can replace a running program.
  stage=$(mkdir -p "$to" && mktemp -d "$to/.rgpu-install.XXXXXX") ||
    fail "cannot write to $to" 'choose another place with --to FOLDER'
  trap 'rm -rf "$stage"' EXIT
  trap 'exit 1' HUP INT TERM
  archive=rgpu-toolchain-$host.tar.gz
  fetch SHA256SUMS
  fetch "$archive"
  check_digest "$archive"
  (cd "$stage" && tar -xzof "$archive" rgpu-toolchain) ||
    fail "cannot unpack $archive" 'check that tar and gzip are installed, and that the disk has room'
  version=$("$stage/rgpu-toolchain" --version) ||
    fail 'the executable does not run here' 'on Linux it needs glibc 2.28 and libstdc++; elsewhere, install the npm package'
  ln -s rgpu-toolchain "$stage/cargo-rgpu"
  mv -f "$stage/rgpu-toolchain" "$stage/cargo-rgpu" "$to/"

  printf 'installed rgpu-toolchain %s as %s\n' "$version" "$program"
  case :$PATH: in
    *:"${to%/}":* | *:"${to%/}/":*) ;;
    *) printf 'warning: %s is not on PATH; add it there\n' "$to" >&2 ;;
  esac
}

main "$@"
