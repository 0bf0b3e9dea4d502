"""Whether results survive being killed, and being spread over devices and processes.

    python benchmarks/resilience.py [layouts] [kills]

It trains a small SDCNN on simulated data. The processes talk over loopback only.
"""

import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import emgjax

FLAGS = (
    *("--config=sdcnn", "--config.data.subjects=1,2", "--config.protocol.test_repetitions=4,5,6"),
    *("--config.encoder.maps=8,8", "--config.encoder.kernels=5,3", "--config.train.max_epochs=12"),
)


def launch(workdir, *flags, devices=2):
    command = [sys.executable, "-m", "emgjax", "run", *FLAGS, f"--workdir={workdir}", *flags]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )


def finish(*processes):
    for process in processes:
        errors = process.communicate()[1]
        if process.returncode:
            sys.exit(errors.decode())


def compare(label, workdir, reference):
    same = (workdir / "results.csv").read_bytes() == (reference / "results.csv").read_bytes()
    ours, theirs = (emgjax.load(path).results.value for path in (workdir, reference))
    gap = np.nanmax(np.abs(ours - theirs))
    print(f"{label}: results.csv is {'identical' if same else f'different, by at most {gap:.2g}'}")


def newest_change(workdir):
    try:
        return max((path.stat().st_mtime for path in workdir.glob("[cp]*/*/*/*")), default=0)
    except FileNotFoundError:  # A checkpoint was being replaced.
        return time.time()


def kill_repeatedly(workdir, times, rng):
    """Waits until the run has written something new, so that no kill lands in its imports."""
    for kill in range(times):
        before = newest_change(workdir)
        process = launch(workdir, "--config.compute.checkpoint_seconds=0")
        while newest_change(workdir) <= before and process.poll() is None:
            time.sleep(0.02)
        time.sleep(rng.uniform(0, 1))
        if process.poll() is not None:
            return kill
        process.kill()
        process.communicate()
    return times


def layouts(scratch):
    reference = scratch / "one"
    finish(launch(reference, devices=1))
    finish(launch(scratch / "four", devices=4))
    compare("four devices against one", scratch / "four", reference)
    finish(launch(scratch / "vmap", "--config.compute.members_per_device=3"))
    compare("vmap over three members against one", scratch / "vmap", reference)

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    finish(
        *[launch(scratch / "hosts", f"--distributed={address},{i}/2", devices=1) for i in (0, 1)]
    )
    compare("two jax.distributed processes against one", scratch / "hosts", reference)


def kills(scratch):
    reference = scratch / "undisturbed"
    finish(launch(reference))
    count = kill_repeatedly(scratch / "killed", 10, random.Random(0))
    finish(launch(scratch / "killed"))
    compare(f"killed {count} times against undisturbed", scratch / "killed", reference)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for case in sys.argv[1:] or ("layouts", "kills"):
            {"layouts": layouts, "kills": kills}[case](Path(folder))
