#!/usr/bin/env bash
# Builds a target of Dockerfile.enclave, with the options that make the result reproducible.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "$0")/common.sh"

usage='usage: build-image.sh nitro|confidential-space MODEL TAG [OPTION...]
  MODEL   an ONNX file or a model folder, anywhere on disk; or --await-model, for an image
          that takes any model from its relay
  OPTION  goes to the builder, such as --build-arg BASE=IMAGE@sha256:DIGEST
  ENGINE  in the environment: buildah (the default where it is installed) or docker'
need_arguments 3 "$@"
target=$1 model=$2 tag=$3
shift 3
[[ $target == nitro || $target == confidential-space ]] || fail "there is no target \"$target\""
[[ $model == --await-model || -e $model ]] || fail "there is no model at $model"
[[ ! -e $model/sealed.json ]] ||
  fail "$model is sealed; build with --await-model, and give the model to the relay"
choose_engine

# A context of its own, so that the model need not be in the checkout.
context=$(mktemp -d)
trap 'chmod -R u+w "$context"; rm -rf "$context"' EXIT
tar -C "$project" -c Dockerfile.enclave package.json package-lock.json .npmrc tsconfig.json \
  protocol link enclave scripts/image | tar -C "$context" -x

options=(--file "$context/Dockerfile.enclave" --target "$target" --tag "$tag")
if [[ $model == --await-model ]]; then
  options+=(--build-arg MODEL= --build-arg AWAIT_MODEL=1)
else
  name=$(basename "$(realpath --no-symlinks -- "$model")")
  mkdir "$context/model"
  # Links are followed, since a Hugging Face cache is made of them.
  cp -RL -- "$model" "$context/model/$name"
  options+=(--build-arg "MODEL=model/$name")
fi
if [[ $ENGINE == buildah ]]; then
  options+=(--timestamp 0 --identity-label=false)
else
  export DOCKER_BUILDKIT=1 BUILDX_NO_DEFAULT_ATTESTATIONS=1
  options+=(--build-arg SOURCE_DATE_EPOCH=0)
fi
"$ENGINE" build "${options[@]}" "$@" "$context"
