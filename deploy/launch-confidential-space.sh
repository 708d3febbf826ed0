#!/usr/bin/env bash
# Creates an Intel TDX VM that runs the image under Confidential Space.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"

usage='usage: launch-confidential-space.sh NAME IMAGE@sha256:DIGEST SERVICE_ACCOUNT [OPTION...]
  OPTION  goes to gcloud compute instances create, such as --zone, --project or --subnet
  MACHINE_TYPE (c3-standard-4) comes from the environment
  MODEL_HASH, in the environment too, is for an image without a model; airlock measure prints it
  DEBUG=1 takes the debug VM image and sends the enclave'\''s events to the serial console'
need_arguments 3 "$@"
name=$1 image=$2 account=$3
shift 3
# No comma either: in --metadata it would start another key.
[[ $image =~ ^[[:alnum:]./:_-]+@sha256:[0-9a-f]{64}$ ]] ||
  fail "name the image by its digest, as in IMAGE@sha256:DIGEST, and not as $image"
[[ ${MODEL_HASH:-} =~ ^([0-9a-fA-F]{64})?$ ]] || fail 'MODEL_HASH must be 64 hex digits'
need_commands gcloud

family=confidential-space
metadata="tee-image-reference=$image,tee-restart-policy=OnFailure"
[[ -z ${MODEL_HASH:-} ]] || metadata+=",tee-env-AIRLOCK_MODEL_HASH=$MODEL_HASH"
if [[ ${DEBUG:-} == 1 ]]; then
  family=confidential-space-debug
  metadata+=,tee-container-log-redirect=serial
fi

# No public address: whoever reaches port 5000 first is the enclave's relay.
gcloud compute instances create "$name" \
  --machine-type="${MACHINE_TYPE:-c3-standard-4}" \
  --confidential-compute-type=TDX --maintenance-policy=TERMINATE --shielded-secure-boot \
  --image-project=confidential-space-images --image-family="$family" \
  --service-account="$account" --scopes=cloud-platform \
  --no-address --tags=airlock-enclave \
  --metadata="$metadata" "$@"
