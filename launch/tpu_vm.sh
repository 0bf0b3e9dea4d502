#!/usr/bin/env bash
# Runs on every host of an existing TPU VM or pod slice. The same command resumes the run.
# The run folder and the data must be on a file system with locks that all hosts mount, such as NFS.
#
#   launch/tpu_vm.sh NAME ZONE GIT_URL --config=liu --workdir=/mnt/shared/liu --config.data.name=...
set -euo pipefail
usage="usage: tpu_vm.sh NAME ZONE GIT_URL RUN_FLAGS..."
name=${1:?$usage} zone=${2:?$usage} source=${3:?$usage}
shift 3
on_all_hosts() { gcloud compute tpus tpu-vm ssh "$name" --zone="$zone" --worker=all --command="$1"; }

on_all_hosts "${PYTHON:-python3.11} -m venv emgjax-env && emgjax-env/bin/pip install $(printf %q "emgjax[tpu] @ git+$source")"
on_all_hosts "emgjax-env/bin/emgjax run --distributed $(printf '%q ' "$@")"
