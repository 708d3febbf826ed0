#!/usr/bin/env bash
# The check for a first launch: a small and a large inference, their proofs verified offline, and
# the log audited.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"

usage='usage: smoke.sh URL TRUST_FILE [OPTION...]
  OPTION  goes to airlock infer, such as --input FILE (default: a --text)
  LARGE_KIB (4096), in the environment, is what the second request adds to the first'
need_arguments 2 "$@"
url=$1 trust=$2
shift 2
large_kib=${LARGE_KIB:-4096}
[[ $large_kib =~ ^[0-9]{1,5}$ ]] || fail 'LARGE_KIB must be a number of up to five digits'

request=() options=()
while (($# > 0)); do
  case $1 in
    --text=* | --input=*) request+=("$1") ;;
    --text | --input)
      (($# > 1)) || fail "$1 needs a value"
      request+=("$1" "$2")
      shift
      ;;
    *) options+=("$1") ;;
  esac
  shift
done
((${#request[@]} > 0)) || request=(--text 'Is the enclave there?')

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

infer_and_verify() {
  airlock infer "$url" --trust "$trust" "$@" "${options[@]}" --bundle "$work/bundle.json" || return
  airlock verify "$work/bundle.json" --trust "$trust" --json >"$work/report.json" ||
    { cat "$work/report.json"; return 1; }
}

infer_and_verify "${request[@]}"

# A link can carry small requests and yet corrupt large ones. Spaces in the JSON suit any model.
node -e '
  const [bundle, kib] = process.argv.slice(1);
  const body = Buffer.from(JSON.parse(fs.readFileSync(bundle)).request, "base64");
  const spaces = Buffer.alloc(kib * 1024, " ");
  process.stdout.write(Buffer.concat([body.subarray(0, 1), spaces, body.subarray(1)]));
' "$work/bundle.json" "$large_kib" >"$work/large"
if ! infer_and_verify --input "$work/large" >"$work/output"; then
  cat "$work/output"
  echo "Smoke test FAILED: a small request works, but one of $large_kib KiB more does not."
  exit 1
fi
echo "A request of $large_kib KiB more is verified too."

airlock audit "$url" --trust "$trust"

if ! grep -q '^  "simulated": false' "$work/report.json"; then
  echo 'Smoke test FAILED: the proof holds, but the hardware is SIMULATED.'
  exit 1
fi
echo "Smoke test passed, under the vendor's root."
