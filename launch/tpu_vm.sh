#!/usr/bin/env bash
# Runs on every host of an existing TPU VM or pod slice. The same command resumes the run.
# The run folder and the data must be on a file system that all hosts mount, such as NFS.
# emgjax needs Python 3.11 or later, and the usual image has 3.10, so uv finds or fetches one.
# PYTHON names another: a version, a command or a path.
#
#   launch/tpu_vm.sh NAME ZONE GIT_URL --config=liu --workdir=/mnt/shared/liu --config.data.name=...
set -euo pipefail
usage="usage: tpu_vm.sh NAME ZONE GIT_URL RUN_FLAGS..."
name=${1:?$usage} zone=${2:?$usage} source=${3:?$usage}
shift 3
for flag in "$@"; do
  if [[ ${flag#--*=} =~ ^[A-Za-z][A-Za-z0-9+.-]+:// ]]; then
    echo "${flag#--*=} is a URL. Mount the bucket on every host, as with gcsfuse, and give a path within it." >&2
    exit 2
  fi
done
on_all_hosts() { gcloud compute tpus tpu-vm ssh "$name" --zone="$zone" --worker=all --command="$1"; }

# emgjax is removed first, because pip keeps a package from git whose version number is unchanged.
on_all_hosts "set -e
if ! emgjax-env/bin/python -c 'import sys, pip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
  python3 -m pip install --quiet --upgrade --target emgjax-uv uv
  emgjax-uv/bin/uv venv --clear --seed --python $(printf %q "${PYTHON:->=3.11}") emgjax-env
fi
emgjax-env/bin/python -m pip uninstall --quiet --yes emgjax
emgjax-env/bin/python -m pip install $(printf %q "emgjax[tpu] @ git+$source")"
on_all_hosts "emgjax-env/bin/emgjax run --distributed $(printf '%q ' "$@")"
