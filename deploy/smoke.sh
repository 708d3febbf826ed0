#!/usr/bin/env bash
# The check for a first launch: one inference, its proof verified offline, and the log audited.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"

usage='usage: smoke.sh URL TRUST_FILE [OPTION...]
  OPTION  goes to airlock infer, such as --input FILE (default: a --text)'
need_arguments 2 "$@"
url=$1 trust=$2
shift 2
(($# > 0)) || set -- --text 'Is the enclave there?'

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
airlock infer "$url" --trust "$trust" --bundle "$work/bundle.json" "$@"
airlock verify "$work/bundle.json" --trust "$trust" --json >"$work/report.json" ||
  { cat "$work/report.json"; exit 1; }
airlock audit "$url" --trust "$trust"

if ! grep -q '^  "simulated": false' "$work/report.json"; then
  echo 'Smoke test FAILED: the proof holds, but the hardware is SIMULATED.'
  exit 1
fi
echo "Smoke test passed, under the vendor's root."
