# shellcheck shell=bash
# Shared by the scripts in this folder. Each sets $usage before it calls need_arguments.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
  printf '%s: %s\n' "$(basename "$0")" "$1" >&2
  exit 2
}

# need_arguments COUNT "$@"
need_arguments() {
  if [[ ${2:-} == -h || ${2:-} == --help ]]; then
    printf '%s\n' "${usage:?}"
    exit 0
  fi
  if (($# <= $1)); then
    printf '%s\n' "${usage:?}" >&2
    exit 2
  fi
}

need_commands() {
  for name in "$@"; do
    command -v "$name" >/dev/null || fail "$name is not installed"
  done
}

choose_engine() {
  if [[ -z ${ENGINE:-} ]]; then
    if command -v buildah >/dev/null; then ENGINE=buildah; else ENGINE=docker; fi
  fi
  [[ $ENGINE == buildah || $ENGINE == docker ]] || fail 'ENGINE must be buildah or docker'
  need_commands "$ENGINE"
  export ENGINE
}

# The command of this checkout, built first if it is out of date.
airlock() {
  node "$project/scripts/setup.mjs"
  node "$project/dist/cli/main.js" "$@"
}
