"""This checkout against an earlier one, taking turns on the same work.

    git worktree add ../earlier b3dc1ab
    python benchmarks/releases.py ../earlier DATA_FOLDER [CASE ...]

The cases are the functions in `CASES`. Each measurement is a new process. A run's time includes
reading the recordings, compiling, checkpoints, scoring, results.csv and the report, from empty
caches.
"""

import argparse
import dataclasses
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import emgjax


def timed(config, scratch, **options):
    began = time.perf_counter()
    run = emgjax.run(config, tempfile.mkdtemp(dir=scratch), **options)
    return time.perf_counter() - began, run


def costs(seconds, run):
    """Of a whole run, which is all that this process has done."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return {
        "seconds": seconds,
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "peak GB": usage.ru_maxrss / 1e6,
        "files": sum(path.is_file() for path in run.workdir.rglob("*")),
        "accuracy": mean_of(run, "accuracy"),
    }


def mean_of(run, metric):
    return run.results.query(f"fold == 'all' and metric == '{metric}'").value.mean()


def noise(subjects, repetitions, seconds, channels, **setup):
    """Simulated: four gestures that differ in their gains, at 200 Hz."""
    rng = np.random.default_rng(0)
    gains = rng.lognormal(0, 0.5, (4, channels))
    labels = np.repeat(np.arange(4), 200 * seconds)
    recordings = [
        emgjax.recording_from_arrays(
            rng.normal(size=(len(labels), channels)) * gains[labels],
            labels,
            repetitions=repetition,
            subject=subject,
        )
        for subject in range(1, subjects + 1)
        for repetition in range(repetitions)
    ]
    return emgjax.dataset_from_recordings(recordings, rate=200, name="simulated noise", **setup)


def sweep(folder, scratch, subjects=200):
    """Almost no arithmetic: a 4-unit MLP, 30 epochs, 10 folds a subject, all under one `vmap`."""
    settings = {
        "signal.stride_ms": 100,
        "encoder": {"name": "mlp", "hidden": (4,), "embedding": 4},
        "loss.name": "cross_entropy",
        "protocol.name": "loocv",
        "train": {"max_epochs": 30, "patience": None},
        "compute": {"devices": 1, "members_per_device": 10 * subjects},
    }
    data = noise(subjects, repetitions=11, seconds=1, channels=8)
    return costs(*timed(emgjax.get_config(None, settings), scratch, data=data))


def small_sweep(folder, scratch):
    """200 members."""
    return sweep(folder, scratch, subjects=20)


def large_sweep(folder, scratch):
    """10,000 members."""
    return sweep(folder, scratch, subjects=1000)


def margins(folder, scratch, count=24):
    """`sdcnn` on 3DC's subjects 1-6, with a network that costs nothing: 42 members a margin."""
    settings = {
        "data": source(folder, "3dc") | {"subjects": (1, 2, 3, 4, 5, 6)},
        "encoder": {"name": "mlp", "hidden": (4,)},
        "train": {"max_epochs": 1, "steps_per_epoch": 1},
        "sweep.grid": {"loss.margin": tuple(map(float, range(1, count + 1)))},
    }
    return costs(*timed(emgjax.get_config("sdcnn", settings), scratch))


def more_margins(folder, scratch):
    """Twice as many. What they add to `margins` is the cost of 1,008 further members."""
    return margins(folder, scratch, count=48)


def recommended(folder, scratch):
    """All of 3DC under `leave_class_out`."""
    settings = {"data": source(folder, "3dc"), "protocol.name": "leave_class_out"}
    seconds, run = timed(emgjax.get_config("recommended", settings), scratch)
    return {"seconds": seconds, "auroc": mean_of(run, "auroc")}


def step(folder, scratch):
    """The SDCNN's, with a member per core: what 24 more epochs of 15 full batches add to a run."""
    cores = len(os.sched_getaffinity(0))
    data = noise(cores, repetitions=4, seconds=24, channels=64, grid=(4, 16))

    def seconds(epochs):
        train = {"max_epochs": epochs, "patience": None}
        config = emgjax.get_config("sdcnn", {"protocol.name": "holdout", "train": train})
        return timed(config, scratch, data=data)[0]

    seconds(1)
    return {"ms": 1000 * (seconds(25) - seconds(1)) / (24 * 15 * cores)}


def loocv(folder, scratch):
    """The SDCNN's 18 members on flexemg, for 12 epochs."""
    settings = {"data": source(folder, "flexemg"), "train": {"max_epochs": 12, "patience": None}}
    seconds, run = timed(emgjax.get_config("sdcnn", settings), scratch)
    return {"seconds": seconds, "accuracy": mean_of(run, "accuracy")}


def worn(folder, scratch, name, subject):
    """`everyday` for one person, and their recordings as one signal."""
    return trained_on(emgjax.load_dataset(**source(folder, name), subjects=(subject,)), scratch)


def trained_on(data, scratch):
    (subject,) = data.subjects
    config = emgjax.get_config("everyday", {"protocol.name": "holdout"})
    signal = np.concatenate([recording.signal for recording in data.read(subject)], dtype="f4")
    return timed(config, scratch, data=data)[1].recogniser(), signal


def live(folder, scratch, name="myo_wearings", subject=26082):
    """The median `push` of one stride through `everyday`, on a Myo's 8 channels at 200 Hz."""
    recogniser, signal = worn(folder, scratch, name, subject)
    stride, seconds = round(0.05 * recogniser.setup.rate), []
    for first in range(0, len(signal) - stride, stride):
        began = time.perf_counter()
        recogniser.push(signal[first : first + stride])
        seconds.append(time.perf_counter() - began)
    return {"ms": 1000 * np.median(seconds), "99th percentile": 1000 * np.quantile(seconds, 0.99)}


def live_3dc(folder, scratch):
    """The same on 10 channels at 1 kHz."""
    return live(folder, scratch, "3dc", 1)


def hour(folder, scratch, name="myo_wearings", subject=26082):
    """`classify` on the Myo's recordings, repeated to make an hour."""
    return classified(*worn(folder, scratch, name, subject))


def classified(recogniser, signal):
    signal = np.resize(signal, (round(3600 * recogniser.setup.rate), recogniser.channels))
    began = time.perf_counter()
    accepted = recogniser.classify(signal).accepted
    return {"seconds": time.perf_counter() - began, "accepted": accepted.mean()}


def hour_3dc(folder, scratch):
    """The same on 10 channels at 1 kHz."""
    return hour(folder, scratch, "3dc", 1)


def hour_1khz(folder, scratch):
    """The same on 8 channels at 1 kHz: the first eight of 3DC's."""
    data = emgjax.load_dataset(**source(folder, "3dc"), subjects=(1,))
    recordings = [dataclasses.replace(each, signal=each.signal[:, :8]) for each in data.read(1)]
    setup = dataclasses.replace(data.setup, grid=(1, 8))
    data = dataclasses.replace(data, setup=setup, read=lambda subject: recordings)
    return classified(*trained_on(data, scratch))


def demo(folder, scratch):
    """The whole command."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "emgjax", "run", "--config=demo"]
    subprocess.run(command, cwd=scratch, check=True, capture_output=True)
    return {"seconds": time.perf_counter() - began}


def start(folder, scratch):
    """The whole command for `recommended` on BioPatRec's two subjects."""
    flags = [f"--config.data.{key}={value}" for key, value in source(folder, "biopatrec").items()]
    command = [sys.executable, "-m", "emgjax", "run", "--config=recommended", *flags]
    began = time.perf_counter()
    subprocess.run(command, cwd=scratch, check=True, capture_output=True)
    return {"seconds": time.perf_counter() - began}


def source(folder, name):
    return {"name": {"myo_wearings": "myo_readings"}.get(name, name), "path": str(folder / name)}


SWEEPS = margins, more_margins, sweep, small_sweep, large_sweep
RUNS = recommended, step, loocv, demo, start
LIVE = live, live_3dc, hour, hour_3dc, hour_1khz
CASES = {case.__name__: case for case in (*SWEEPS, *RUNS, *LIVE)}


def measure(checkout, folder, case):
    with tempfile.TemporaryDirectory() as scratch:
        place = {"PYTHONPATH": str(checkout), "EMGJAX_CACHE": scratch, "TQDM_DISABLE": "1"}
        command = [sys.executable, __file__, scratch, str(folder), case, "--here"]
        done = subprocess.run(command, env=os.environ | place, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=lambda text: Path(text).resolve())
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--here", action="store_true", help="measure once, with OTHER as scratch")
    options = parser.parse_args()
    if options.here:
        print(json.dumps(CASES[options.cases[0]](options.folder, options.other)))
        return
    checkouts = options.other, Path(__file__).resolve().parents[1]
    for case in options.cases * options.rounds:
        theirs, ours = (measure(checkout, options.folder, case) for checkout in checkouts)
        cost = next(iter(ours))
        figures = (f"{name} {theirs[name]:.4g} -> {ours[name]:.4g}" for name in ours)
        print(f"{case}: {theirs[cost] / ours[cost]:.2f}x as fast; {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main()
