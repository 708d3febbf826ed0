#!/usr/bin/env bash
# Builds the Nitro image, turns it into an EIF, and measures that in two independent ways.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"

usage='usage: build-eif.sh MODEL OUT.eif [OPTION...]
  MODEL   a path, or --await-model, as in build-image.sh
  OPTION  goes to the image builder
  SIGNING_KEY and SIGNING_CERTIFICATE, in the environment, sign the EIF and so set PCR8
  NITRO_CLI_BLOBS, in the environment, is a folder with the enclave'\''s kernel and init
Writes OUT.eif, and nitro-cli'\''s measurements to OUT.eif.json.'
need_arguments 2 "$@"
model=$1 eif=$2
shift 2
need_commands nitro-cli docker node
choose_engine

signing=()
if [[ -n ${SIGNING_KEY:-}${SIGNING_CERTIFICATE:-} ]]; then
  [[ -n ${SIGNING_KEY:-} && -n ${SIGNING_CERTIFICATE:-} ]] ||
    fail 'set both SIGNING_KEY and SIGNING_CERTIFICATE, or neither'
  signing=(--private-key "$SIGNING_KEY" --signing-certificate "$SIGNING_CERTIFICATE")
fi

if [[ -z ${NITRO_CLI_BLOBS:-} ]]; then
  echo "NITRO_CLI_BLOBS is not set. nitro-cli's own kernel is 4.14 up to version 1.5.0, and Node" \
    'supports 4.18 and later; see docs/deploy-nitro.md.' >&2
else
  kernel=bzImage
  [[ $(uname -m) != aarch64 ]] || kernel=Image
  for blob in "$kernel" "$kernel.config" cmdline nsm.ko init linuxkit; do
    [[ -f $NITRO_CLI_BLOBS/$blob ]] || fail "NITRO_CLI_BLOBS names a folder without $blob"
  done
fi

# The same name everywhere, so that it cannot make two builds differ. It has three parts, since the
# linuxkit of nitro-cli 1.2.1 to 1.3.2 looks for a name of two on docker.io.
tag=localhost/airlock/enclave:nitro
"$project/deploy/build-image.sh" nitro "$model" "$tag" "$@" >&2
# nitro-cli reads images from the Docker engine.
if [[ $ENGINE == buildah ]]; then buildah push "$tag" "docker-daemon:$tag" >&2; fi
nitro-cli build-enclave --docker-uri "$tag" --output-file "$eif" "${signing[@]}" >"$eif.json"

measured=$(airlock measure --eif "$eif")
while read -r name value; do
  [[ $name != pcr* ]] || grep -qiE "\"$name\": *\"$value\"" "$eif.json" ||
    fail "Airlock and nitro-cli disagree on $name of $eif"
done <<<"$measured"
printf '%s\n' "$measured"
