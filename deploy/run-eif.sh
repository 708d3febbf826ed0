#!/usr/bin/env bash
# Starts the enclave on its parent instance.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"

usage='usage: run-eif.sh FILE.eif [OPTION...]
  OPTION  goes to nitro-cli run-enclave, such as --attach-console
  CID (16), CPUS (2) and MEMORY_MIB (2048) come from the environment'
need_arguments 1 "$@"
eif=$1
shift
[[ -f $eif ]] || fail "there is no file $eif"
need_commands nitro-cli

cid=${CID:-16}
nitro-cli run-enclave --eif-path "$eif" --enclave-cid "$cid" \
  --cpu-count "${CPUS:-2}" --memory "${MEMORY_MIB:-2048}" "$@"
printf 'The relay reaches this enclave at vsock://%s:5000\n' "$cid" >&2
