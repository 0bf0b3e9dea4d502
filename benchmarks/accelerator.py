"""Checks and times a sweep on this machine's GPU or TPU, in under 8 minutes and with no download.

    python benchmarks/accelerator.py [3DC_FOLDER]

Every member is an SDCNN on one subject: of 3DC if its folder is given, and else simulated. A time
is that of a whole run, with its checkpoints, scores and results.csv, once all is compiled.
"""

import argparse
import contextlib
import importlib.util
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

os.environ.setdefault("TQDM_DISABLE", "1")

import jax
import numpy as np

import emgjax
from emgjax import _kernels, training
from emgjax._common import members
from emgjax.config.stored import resolve_all
from emgjax.experiment.plan import make_plan
from emgjax.training._stack import Stack

SECONDS = 460
TINY = {"encoder": {"maps": (2,), "kernels": (3,)}, "signal": {"stride_ms": 500, "filter": False}}
ON_CPU = """
import json, sys, emgjax
emgjax.run(emgjax.get_config("sdcnn", json.loads(sys.argv[1])), sys.argv[2], report=False)
"""


def settings_for(options, width, **changes):
    """Enough seeds to fill every device twice."""
    data = {"data.name": "3dc", "data.path": options.folder} if options.folder else {}
    return {
        **data,
        **(TINY if options.tiny else {}),
        "data.subjects": 1,
        "protocol.name": "holdout",
        "seed": tuple(range(2 * width * jax.local_device_count())),
        "train.max_epochs": options.epochs,
        "train.patience": None,
        "compute.members_per_device": width,
        **changes,
    }


def timed(settings, scratch):
    began = time.perf_counter()
    workdir = tempfile.mkdtemp(dir=scratch)
    run = emgjax.run(emgjax.get_config("sdcnn", settings), workdir, report=False)
    return time.perf_counter() - began, run


@contextlib.contextmanager
def device_seconds():
    """Waits for each program in turn, and collects how long each took with its transfers."""
    seconds = []
    alone = threading.Lock()

    def waited_for(function):
        def call(*arguments):
            with alone:
                began = time.perf_counter()
                results = function(*arguments)
                jax.block_until_ready(getattr(results, "results", results))
                seconds.append(time.perf_counter() - began)
            return results

        return call

    with (
        mock.patch.object(Stack, "start_epoch", waited_for(Stack.start_epoch)),
        mock.patch.object(members, "mapped", waited_for(members.mapped)),
    ):
        yield seconds


@contextlib.contextmanager
def convolving(way):
    """A CPU has a convolution of its own, which gives way here."""
    jax.clear_caches()
    with (
        mock.patch.dict(os.environ, EMGJAX_CONVOLVE=way),
        mock.patch.object(_kernels.cpu, "convolve", _kernels.plain.convolve),
    ):
        yield


def speed(options, scratch, width, precision="float32"):
    """Prints a row, and returns members a second."""
    settings = settings_for(options, width, **{"compute.precision": precision})
    first, _ = timed(settings | {"train.max_epochs": 1}, scratch)
    seconds, _ = timed(settings, scratch)
    with device_seconds() as busy:
        timed(settings, scratch)
    rate = len(settings["seed"]) / seconds
    print(
        f"{width:4} a device, {precision:13} {os.environ['EMGJAX_CONVOLVE']:8}: {rate:7.2f} "
        f"members a second, device at work {min(sum(busy) / seconds, 1):4.0%} of the time, "
        f"{first:.0f} s to compile and warm up",
        flush=True,
    )
    return rate


def agrees_with_the_cpu(options, scratch, width):
    """The CPU scores this device's weights again, and trains the first member for itself."""
    settings = settings_for(options, width, **{"train.max_epochs": 1})
    run = timed(settings, scratch)[1]
    copy = Path(shutil.copytree(run.workdir, f"{scratch}/cpu"))
    shutil.rmtree(copy / "scores")
    first = run._folder.trainings("sdcnn")[0]
    for file in copy.glob("trainings/*.json"):
        histories = json.loads(file.read_text("utf-8"))
        histories.pop(f"sdcnn/1.holdout.seed{first.seed}", None)
        file.write_text(json.dumps(histories), "utf-8")
    command = [sys.executable, "-c", ON_CPU, json.dumps(settings | {"seed": (0, 1)}), copy]
    subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cpu"}, check=True)

    cpu = emgjax.load(copy)
    loss = abs(cpu._folder.trainings("sdcnn")[0].train_loss[0] / first.train_loss[0] - 1)
    ours, theirs = (each.predictions()[1] for each in (run, cpu))
    confidence = np.abs(ours.confidence - theirs.confidence).max()
    classes = np.mean(ours.prediction != theirs.prediction)
    agrees = loss < 0.01 and confidence < 0.002 and classes < 0.002
    print(
        f"Against the CPU: {'agrees' if agrees else 'DIFFERS'}. The first epoch's loss differs by "
        f"{loss:.2%}. From the same weights, confidences differ by up to {confidence:.1g}, and "
        f"{classes:.2%} of the classes.",
        flush=True,
    )
    return agrees


def against_pytorch(options, rate):
    """A member at a time, with its data on the device, and neither checkpoints nor a replay."""
    if options.tiny or not importlib.util.find_spec("torch"):
        return print(
            "PyTorch: not timed. It needs `pip install torch`, and a run that is not tiny."
        )
    import torch
    import torch_peers

    torch.backends.cudnn.benchmark = True
    device = "cuda" if torch.cuda.is_available() else "cpu"
    task = (
        make_plan(resolve_all(emgjax.get_config("sdcnn", settings_for(options, 1)))).members[0].task
    )
    roles = task.fold.train, task.fold.validation, task.fold.test
    windows = [(task.inputs[rows], task.class_indices(rows)) for rows in roles]
    torch_peers.sdcnn_member(*windows, 1, 0, device)
    began = time.perf_counter()
    for seed in range(3):
        torch_peers.sdcnn_member(*windows, options.epochs, seed, device)
    theirs = 3 / (time.perf_counter() - began)
    ratio = rate / jax.local_device_count() ** (device == "cuda") / theirs
    print(
        f"A PyTorch loop on one {device} device: {theirs:.2f} members a second. emgjax in float32 "
        f"is {ratio:.2f} times as fast{', for each device' * (device == 'cuda')}."
    )


def out_of_time():
    print("Stopped, to stay within 8 minutes. Any rows above hold.", flush=True)
    os._exit(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="3DC's recordings")
    parser.add_argument("--widths", type=int, nargs="+", default=[16, 1, 128], help="in this order")
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--tiny", action="store_true", help="a network that proves nothing")
    options = parser.parse_args()
    alarm = threading.Timer(SECONDS, out_of_time)
    alarm.daemon = True
    alarm.start()
    # PyTorch needs some of the GPU too.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    logging.getLogger("emgjax").addFilter(
        lambda record: "still learning" not in record.getMessage()
    )
    training.device_per_core()
    source = "3DC" if options.folder else "simulated data"
    kind = jax.local_devices()[0].device_kind
    devices = f"{jax.local_device_count()} x {kind}"
    print(f"{devices}, JAX {jax.__version__}, {source}, {options.epochs} epochs")

    usual, *others = options.widths
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(EMGJAX_CACHE=scratch)
        with convolving("grouped"):
            agrees = agrees_with_the_cpu(options, scratch, usual)
            against_pytorch(options, speed(options, scratch, usual))
        with convolving("products"):
            speed(options, scratch, usual)
        with convolving("grouped"):
            speed(options, scratch, usual, "bfloat16")
            for width in others:
                speed(options, scratch, width)
            if jax.default_backend() == "gpu":
                speed(options, scratch, usual, "tensorfloat32")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
