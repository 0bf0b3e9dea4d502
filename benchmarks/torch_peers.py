"""The same networks in PyTorch, each run in the best of the ways to share the cores.

Convolutions are channels-last, Adam is fused, and kernel rows that cannot touch the grid are left
out, as they are in emgjax.
"""

import functools
import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import torch
from torch import nn

CORES = len(os.sched_getaffinity(0))
LAYOUTS = sorted({(1, CORES), (CORES, 1)})
"""(processes, threads in each)."""


def in_processes(function, jobs, layout):
    """Runs `function(*job)` for every job. Returns the results and the seconds after start-up."""
    processes, threads = layout
    context = multiprocessing.get_context("spawn")
    with context.Pool(processes, torch.set_num_threads, (threads,)) as pool:
        pool.map(_warm_up, range(processes), chunksize=1)
        began = time.perf_counter()
        return pool.starmap(function, jobs, chunksize=1), time.perf_counter() - began


def worker(threads):
    """One process, which keeps its networks from one job to the next."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, torch.set_num_threads, (threads,))


def _warm_up(_):
    torch.optim.Adam(nn.Linear(1, 1).parameters(), fused=True).step()
    time.sleep(1)


def sdcnn(grid=(4, 16)):
    layers = []
    shapes = [tuple(min(size, 2 * side - 1) for side in grid) for size in (13, 9, 5, 3)]
    shapes.append(tuple(min(3, side) for side in grid))
    maps = itertools.pairwise((1, 32, 32, 32, 32, 8))
    for depth, ((ins, outs), kernel) in enumerate(zip(maps, shapes, strict=True)):
        padding = tuple(side // 2 if depth < 4 else 0 for side in kernel)
        convolution = nn.Conv2d(ins, outs, kernel, padding=padding, bias=False)
        layers += [convolution, nn.BatchNorm2d(outs, eps=1e-3), nn.LeakyReLU(0.01, inplace=True)]
    return nn.Sequential(*layers, nn.Flatten()).to(memory_format=torch.channels_last)


def adann():
    layers = []
    for ins in (1, 64, 64, 64, 64, 64):
        layers += [nn.Conv2d(ins, 64, (1, 26)), nn.BatchNorm2d(64, eps=1e-3)]
        layers += [nn.LeakyReLU(0.1, inplace=True), nn.Dropout2d(0.35)]
    network = nn.Sequential(*layers, nn.Flatten(), nn.Linear(640, 11))
    return network.to(memory_format=torch.channels_last)


class ResNetLSTM(nn.Module):
    """`encoders.ResNetLSTM` at its defaults, and a linear head. Time is the last of two axes."""

    def __init__(self, channels=10, classes=6):
        super().__init__()
        self.stem = _normed(channels, 64, 7, stride=2)
        self.blocks = nn.ModuleList(
            nn.ModuleList(
                [
                    _normed(ins, outs, 3, stride=2),
                    _normed(outs, outs, 3),
                    nn.Identity() if ins == outs else nn.Conv2d(ins, outs, 1, bias=False),
                ]
            )
            for ins, outs in itertools.pairwise((64, 64, 128, 128))
        )
        self.lstm = nn.LSTM(128, 128, batch_first=True)
        self.short, self.long = _normed(128, 128, 3), _normed(128, 128, 5)
        self.share = nn.Sequential(
            nn.Linear(128, 32, bias=False),
            nn.BatchNorm1d(32, eps=1e-3),
            nn.ReLU(inplace=True),
            nn.Linear(32, 128),
            nn.Sigmoid(),
        )
        self.head = nn.Sequential(nn.Linear(128, 128), nn.Linear(128, classes))
        self.to(memory_format=torch.channels_last)

    def forward(self, x):
        x = self.stem(x).relu_()
        for first, second, shortcut in self.blocks:
            x = (second(first(x).relu_()) + shortcut(x[..., ::2])).relu_()
        x = self.lstm(x[:, :, 0].mT)[0][:, None].permute(0, 3, 1, 2)
        short, long = (branch(x).relu_().mean((2, 3)) for branch in (self.short, self.long))
        share = self.share(short + long)
        return self.head(share * short + (1 - share) * long)


def _normed(ins, outs, taps, stride=1):
    convolution = nn.Conv2d(ins, outs, (1, taps), (1, stride), (0, taps // 2), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outs, eps=1e-3))


def triplet(z, labels, margin=20.0):
    """Semi-hard mining by sorting each anchor's negatives, which avoids a cubic comparison."""
    distance, same = torch.cdist(z, z), labels[:, None] == labels
    with torch.no_grad():
        ranked, order = distance.masked_fill(same, torch.inf).sort(1)
        place = torch.searchsorted(ranked, distance, right=True)
        chosen = order.gather(
            1, torch.minimum(place, (~same).sum(1, keepdim=True) - 1).clamp(min=0)
        )
    positive = same & ~torch.eye(len(z), dtype=torch.bool, device=z.device)
    return (
        torch.relu(distance - distance.gather(1, chosen) + margin) * positive
    ).sum() / positive.sum()


def step(optimiser, loss):
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


# The network, its loss, and the shape of an input.
NETWORKS = {
    "sdcnn": (sdcnn, triplet, (1, 4, 16)),
    "adann": (adann, nn.functional.cross_entropy, (1, 10, 151)),
    "resnet_lstm": (ResNetLSTM, nn.functional.cross_entropy, (10, 1, 200)),
}


def time_steps(name, batch, steps, compiled=False, autocast=False):
    """Seconds per whole training step. A process's first call also builds and compiles."""
    optimiser, loss = _trainer(name, batch, compiled, autocast)
    began = time.perf_counter()
    for _ in range(steps):
        step(optimiser, loss())
    return (time.perf_counter() - began) / steps


@functools.cache
def _trainer(name, batch, compiled, autocast):
    make, objective, shape = NETWORKS[name]
    network, labels = make(), torch.arange(batch) % 6
    x = torch.randn(batch, *shape).contiguous(memory_format=torch.channels_last)

    def loss():
        with torch.autocast("cpu", torch.bfloat16, enabled=autocast):
            z = network(x)
        return objective(z.float(), labels)

    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    return optimiser, torch.compile(loss) if compiled else loss


def sdcnn_member(train, validation, test, epochs, seed, device="cpu"):
    """Trains one fold, validating after every epoch, and returns its nearest-centroid accuracy."""
    torch.manual_seed(seed)
    scale = np.sqrt(np.mean(train[0] ** 2))
    train, validation, test = (
        (
            torch.tensor(x / scale, device=device).permute(0, 3, 1, 2),
            torch.tensor(y, device=device).long(),
        )
        for x, y in (train, validation, test)
    )
    network = sdcnn(train[0].shape[2:]).to(device)
    optimiser = torch.optim.Adam(network.parameters(), fused=True)

    def batches(x, y):
        return ((x[rows], y[rows]) for rows in torch.randperm(len(x), device=device).split(128))

    for _ in range(epochs):
        network.train()
        for x, y in batches(*train):
            step(optimiser, triplet(network(x), y))
        network.eval()
        with torch.no_grad():
            sum(triplet(network(x), y) for x, y in batches(*validation))
    with torch.no_grad():
        z = network(train[0])
        centroids = torch.stack([z[train[1] == label].mean(0) for label in train[1].unique()])
        return (torch.cdist(network(test[0]), centroids).argmin(1) == test[1]).float().mean().item()


def autoencoders(embeddings, epochs):
    """The loop over classes, for (classes, windows, 512) embeddings."""
    for own in torch.from_numpy(embeddings):
        widths = itertools.pairwise((512, 256, 64, 256, 512))
        network = nn.Sequential(
            *(part for fan in widths for part in (nn.Linear(*fan), nn.ReLU(True)))
        )
        optimiser = torch.optim.SGD(network.parameters(), 0.1, fused=True)
        for _ in range(epochs):
            for x in own[torch.randperm(len(own))].split(16):
                step(optimiser, nn.functional.mse_loss(network(x), x))
