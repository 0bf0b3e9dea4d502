"""Whether results survive kills and read errors, and being spread over devices and processes.

    python benchmarks/resilience.py [kills] [layouts]

It trains small networks on simulated data, on Linux. The processes talk over loopback only.
"""

import contextlib
import errno
import importlib
import io
import json
import logging
import multiprocessing
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import emgjax

FLAGS = (
    *("--config=sdcnn", "--config.data.subjects=1,2", "--config.protocol.test_repetitions=4,5,6"),
    *("--config.encoder.maps=8,8", "--config.encoder.kernels=5,3", "--config.train.max_epochs=12"),
)
TINY = {
    "data.subjects": (1, 2, 3),
    "signal.stride_ms": 250,
    "protocol.name": "holdout",
    "encoder.name": "mlp",
    "encoder.hidden": 8,
    "train.max_epochs": 40,
    "train.patience": None,
    "scorers": ("nearest_centroid", "cosine", "mahalanobis"),
    "compute.checkpoint_seconds": 0,
}
# In seconds after a process's first sign of progress. Each spans a few of that stage's writes.
LATEST_KILL = {"training": 0.4, "scoring": 0.02, "writing": 0.05}
UNREADABLE = (
    ("training", "checkpoints/unfinished-*/members.json"),
    ("training", "config.json"),
    ("scoring", "checkpoints/final-*/_METADATA"),
    ("scoring", "trainings/*.json"),
)
STOPPED = 2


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
    ours, theirs = (emgjax.load(path).results for path in (workdir, reference))
    gaps = (ours.value - theirs.value).abs().groupby(ours.metric).max().nlargest(6)
    largest = ", ".join(f"{gap:.2g} in {metric}" for metric, gap in gaps.items())
    print(f"{label}: results.csv is {'identical' if same else f'different, by {largest}'}")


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


def attempt(workdir, seed=None, injected=None):
    """One process's go at the run. Given a seed, a tenth of its reads there fail as on NFS."""
    rng = random.Random(seed)

    def go_stale(event, arguments):
        reading = event == "open" and arguments[1] in ("r", "rb")
        if reading and str(arguments[0]).startswith(str(workdir)) and rng.random() < 0.1:
            injected.value += 1
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), str(arguments[0]))

    if seed is not None:
        sys.addaudithook(go_stale)
    logging.disable()
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            emgjax.run(emgjax.get_config("sdcnn", TINY), workdir, report=False)
    except emgjax.UserError as error:
        sys.exit(STOPPED if "Cannot read" in str(error) else str(error))


def start(*arguments):
    """Forks, since importing everything anew would cost more than the run."""
    process = multiprocessing.get_context("fork").Process(target=attempt, args=arguments)
    process.start()
    return process


def status_of(process):
    process.join()
    return process.exitcode


def read_table(file):
    """Each record's arrays, as docs/run-folder.md describes them."""
    with np.load(file) as table:
        columns = dict(table)

    def array(column, offset, crc, shape):
        first = offset // columns[column].itemsize
        return columns[column][first : first + int(np.prod(shape))].reshape(shape)

    return {
        key: {name: array(*place) for name, place in fields.items()}
        for key, fields in json.loads(columns["index"].item()).items()
    }


def progress(workdir):
    """How many epochs each member has trained, and a 1 for each stored record of scores."""
    tables = workdir.glob("scores/[!.]*")
    found = {("scores", key): 1 for file in tables for key in read_table(file)}
    for file in workdir.glob("checkpoints/unfinished-*/members.json"):
        with contextlib.suppress(OSError):
            for member in json.loads(file.read_text())["members"]:
                place = "epochs", member["name"]
                found[place] = max(found.get(place, 0), len(member["facts"]["train_loss"]))
    for file in workdir.glob("trainings/[!.]*"):
        found |= {("epochs", key): np.inf for key in json.loads(file.read_text())}
    return found


def stage_of(workdir, whole):
    done = progress(workdir)
    if any(done.get(place) != np.inf for place in whole if place[0] == "epochs"):
        return "training"
    return "scoring" if len(done) < len(whole) else "writing"


def kill_once(workdir, whole, rng, injected):
    """Waits until the process has got somewhere, and kills it a random time later.

    Returns the stage that it died in, or None if it ended first.
    """
    before, stage, config = progress(workdir), stage_of(workdir, whole), workdir / "config.json"
    written = config.stat().st_mtime_ns if config.exists() else None
    process = start(workdir, rng.random(), injected)
    while process.is_alive() and progress(workdir) == before:
        if stage == "writing" and config.stat().st_mtime_ns != written:
            break
        time.sleep(0.005)
    time.sleep(rng.uniform(0, LATEST_KILL[stage]))
    process.kill()
    assert status_of(process) in (0, STOPPED, -signal.SIGKILL)
    after = progress(workdir)
    assert all(after.get(path, 0) >= far for path, far in before.items()), "Work was lost."
    return stage_of(workdir, whole) if process.exitcode < 0 else None


def fail_for_long(workdir, pattern):
    """Makes some files unreadable by putting links to themselves in their place."""
    before = progress(workdir)
    contents = {path: path.read_bytes() for path in workdir.glob(pattern) if path.is_file()}
    for path in contents:
        path.unlink()
        path.symlink_to(path.name)
    assert contents and status_of(start(workdir)) == STOPPED
    for path, content in contents.items():
        path.unlink()
        path.write_bytes(content)
    assert all(progress(workdir).get(path, 0) >= far for path, far in before.items())


def assert_same(workdir, reference):
    assert (workdir / "results.csv").read_bytes() == (reference / "results.csv").read_bytes()
    ours, theirs = (
        {key: row for file in path.glob("scores/[!.]*") for key, row in read_table(file).items()}
        for path in (workdir, reference)
    )
    np.testing.assert_equal(ours, theirs)


def kills(scratch, times=50):
    os.environ["EMGJAX_CACHE"] = str(scratch / "cache")
    for module in ("emgjax.training", "emgjax.scoring", "scipy.signal", "orbax.checkpoint"):
        importlib.import_module(module)
    import jax

    jax.config.update("jax_num_cpu_devices", 1)
    jax.config.update("jax_compilation_cache_dir", str(scratch / "cache/compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reference = scratch / "undisturbed"
    assert status_of(start(reference)) == 0
    whole = list(progress(reference))

    rng, injected = random.Random(0), multiprocessing.RawValue("i")
    stages, lasting, runs = Counter(), list(UNREADABLE), 0
    while stages.total() < times:
        workdir, runs, late = scratch / f"killed_{runs}", runs + 1, 0
        while late < 2 and stages.total() < times:
            if not (stage := kill_once(workdir, whole, rng, injected)):
                break
            stages[stage] += 1
            late += stage == "writing"
            if lasting and lasting[0][0] == stage and any(workdir.glob(lasting[0][1])):
                fail_for_long(workdir, lasting.pop(0)[1])
        assert status_of(start(workdir)) == 0
        assert_same(workdir, reference)
    print(
        f"{times} kills in {runs} runs ({dict(stages)}), {injected.value} passing read errors and "
        f"{len(UNREADABLE) - len(lasting)} lasting ones: nothing was lost, and results.csv and "
        f"every stored array are identical. {sum(os.times()[:4]):.0f} s of CPU."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for case in sys.argv[1:] or ("kills", "layouts"):
            {"layouts": layouts, "kills": kills}[case](Path(folder))
