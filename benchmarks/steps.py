"""Whole training steps of the papers' networks and of Wu's autoencoders, against PyTorch.

    python benchmarks/steps.py [sdcnn] [resnet_lstm] [adann] [autoencoders] [--precision bfloat16]

Inputs are random. Every figure is time per member, with all cores in use. PyTorch gets each way of
sharing the cores, with and without `torch.compile`, and autocast where a network is in bfloat16.
"""

import argparse
import contextlib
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
WARM_UP, ROUNDS = 2, 15


def in_turns(name, precision, rivals):
    """(rounds, 1 + rivals): seconds per member and step, of the real fleet and then of each rival.

    They run between its epochs, so that a slow spell of the machine is not one side's alone.
    """
    encoder, loss, shape, classes, batch, steps = NETWORKS[name]
    rows, rounds, began = np.arange(steps * batch), [], time.perf_counter()

    def take_turns(epoch):
        nonlocal began
        if epoch.epoch > len(rounds):  # Each member reports it.
            ours = (time.perf_counter() - began) / steps / peers.CORES
            rounds.append([ours, *(rival() for rival in rivals)])
            began = time.perf_counter()

    training.fit(
        training.Network(encoder, loss, optax.adam(1e-3), precision=precision),
        np.random.default_rng(0).normal(size=(len(rows), *shape)),
        rows % classes,
        protocols.Fold("benchmark", rows),
        training.Schedule(batch_size=batch, max_epochs=WARM_UP + ROUNDS, patience=None),
        seeds=range(peers.CORES),
        resources=training.Resources(peers.CORES, 1),
        on_epoch=take_turns,
    )
    return np.array(rounds[WARM_UP:])


def peer_seconds(name, workers, *, compiled, autocast):
    job = peers.time_steps, name, *NETWORKS[name][-2:], compiled, autocast
    running = [worker.submit(*job) for worker in workers]
    return np.mean([own.result() for own in running]) / len(workers)


def show(label, seconds, ours=None):
    """Medians over the rounds, and the middle half of their ratios."""
    line = f"  {label:<52}{1000 * np.median(seconds):9.2f} ms"
    if ours is not None:
        low, middle, high = np.quantile(seconds / ours, (0.25, 0.5, 0.75))
        line += f"{middle:7.2f}x" + f" ({low:.2f} to {high:.2f})" * (np.size(ours) > 1)
    print(line, flush=True)


def network(name, precision):
    print(f"{name} in {precision}, batch {NETWORKS[name][-2]}")
    rivals, autocast = {}, precision == "bfloat16"
    with contextlib.ExitStack() as stack:
        for processes, threads in peers.LAYOUTS:
            workers = [stack.enter_context(peers.worker(threads)) for _ in range(processes)]
            for ending, compiled in ("", False), (", torch.compile", True):
                rivals[LAYOUT.format(processes, threads) + ending] = functools.partial(
                    peer_seconds, name, workers, compiled=compiled, autocast=autocast
                )
        ours, *theirs = in_turns(name, precision, rivals.values()).T
    show("emgjax, a member per core", ours)
    for label, seconds in zip(rivals, theirs, strict=True):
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
    parser.add_argument("--precision", choices=["float32", "bfloat16"], default="float32")
    options = parser.parse_args()
    training.device_per_core()
    for case in options.cases:
        autoencoders() if case == "autoencoders" else network(case, options.precision)
