"""Whole training steps of the papers' networks and of Wu's autoencoders, against PyTorch.

    python benchmarks/steps.py [sdcnn] [resnet_lstm] [adann] [autoencoders]

Inputs are random. Every figure is time per member, with all cores in use. PyTorch gets each way of
sharing the cores, and the better of them also with `torch.compile` and with autocast.
"""

import argparse
import functools
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import optax
import torch_peers as peers

from emgjax import encoders, losses, protocols, scoring, training

# encoder, loss, the shape of an input, classes, batch size, steps in an epoch
NETWORKS = {
    "sdcnn": (encoders.GridCNN(), losses.triplet, (4, 16, 1), 6, 128, 30),
    "resnet_lstm": (encoders.ResNetLSTM(), losses.cross_entropy, (1, 10, 200), 6, 256, 6),
    "adann": (encoders.TemporalCNN(), losses.cross_entropy, (1, 10, 151), 11, 64, 2),
}
LAYOUT = "PyTorch, {} processes of {} threads"


def fleet_seconds(name, precision="float32"):
    """Seconds per member and step through the real fleet. As in PyTorch, nothing is validated."""
    encoder, loss, shape, classes, batch, steps = NETWORKS[name]
    rows, ticks, devices = np.arange(steps * batch), {}, peers.CORES
    training.fit(
        training.Network(encoder, loss, optax.adam(1e-3), precision=precision),
        np.random.default_rng(0).normal(size=(len(rows), *shape)),
        rows % classes,
        protocols.Fold("benchmark", rows, rows[:0]),
        training.Schedule(batch_size=batch, max_epochs=6, patience=None),
        seeds=range(devices),
        resources=training.Resources(devices, 1),
        on_epoch=lambda epoch: ticks.setdefault(epoch.epoch, time.perf_counter()),
    )
    return np.median(np.diff(list(ticks.values()))) / steps / devices


def peer_seconds(name, layout, *, compiled=False, autocast=False):
    *_, batch, steps = NETWORKS[name]
    jobs = [(name, batch, steps // 2, compiled, autocast)] * layout[0]
    return np.mean(peers.in_processes(peers.time_steps, jobs, layout)[0]) / layout[0]


def show(label, seconds, ours=None):
    ratio = f"{seconds / ours:7.2f}x" if ours else ""
    print(f"  {label:<52}{1000 * seconds:9.2f} ms{ratio}", flush=True)


def medians(contenders, rounds=3):
    """They take turns, so that a slow spell of the machine is not one side's alone."""
    seconds = [[measure() for measure in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, np.median(seconds, axis=0), strict=True))


def network(name):
    print(f"{name}, batch {NETWORKS[name][-2]}")
    peer = functools.partial(peer_seconds, name)
    best = min(peers.LAYOUTS, key=peer)
    float32 = {"emgjax, a member per core": lambda: fleet_seconds(name)}
    float32 |= {LAYOUT.format(*own): functools.partial(peer, own) for own in peers.LAYOUTS}
    float32[f"{LAYOUT.format(*best)}, torch.compile"] = lambda: peer(best, compiled=True)
    bfloat16 = {
        "emgjax in bfloat16": lambda: fleet_seconds(name, "bfloat16"),
        f"{LAYOUT.format(*best)}, autocast": lambda: peer(best, autocast=True),
    }
    for contenders in float32, bfloat16:
        (label, ours), *others = medians(contenders).items()
        show(label, ours)
        for label, seconds in others:
            show(label, seconds, ours)


def autoencoders(classes=7, windows=352, epochs=12):
    """Wu's sizes. A member is a subject's seven autoencoders."""
    print("autoencoders, per class and step")
    z = np.random.default_rng(0).random((classes, windows, 512), np.float32)
    train = scoring.Labelled(
        losses.Outputs(z.reshape(-1, 512)), np.repeat(np.arange(classes), windows)
    )
    steps = classes * epochs * windows / 16

    def fit(device):
        with jax.default_device(device):
            scoring.get("autoencoder").fit(train, train, np.random.default_rng(0), epochs=epochs)

    with ThreadPoolExecutor(jax.local_device_count()) as pool:
        list(pool.map(fit, jax.local_devices()))
        began = time.perf_counter()
        list(pool.map(fit, jax.local_devices()))
    ours = (time.perf_counter() - began) / jax.local_device_count() / steps
    show("emgjax, a member per core", ours)
    for layout in peers.LAYOUTS:
        seconds = peers.in_processes(peers.autoencoders, [(z, epochs)] * layout[0], layout)[1]
        show(LAYOUT.format(*layout), seconds / layout[0] / steps, ours)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*NETWORKS, "autoencoders"])
    training.device_per_core()
    for case in parser.parse_args().cases:
        autoencoders() if case == "autoencoders" else network(case)
