"""Run folders of random predictions, for testing what reads a run without training one."""

import functools
import uuid
from types import SimpleNamespace

import numpy as np

from emgjax._common.recording import Setup
from emgjax.experiment.folder.arrays import Record
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.reader import RunFolder
from emgjax.scoring import Scored

SETUP = Setup("armband", 1000.0, (1, 8), rest=0)


def member(path, subject=1, fold="a", seed=0, *, labels=(0, 3, 5), unknown=(), **changes):
    """Predictions for 40 windows of each label, right about four times in five."""
    rng = np.random.default_rng([changes.pop("draw", 0), *f"{subject}{fold}{seed}".encode()])
    width, each = changes.pop("width", 4), changes.pop("each", 40)
    classes = np.array([name for name in labels if name not in unknown])

    def decide(label):
        guess = (rng.random(len(label)) < 0.3) | ~np.isin(label, classes)
        prediction = np.where(guess, rng.choice(classes, len(label)), label)
        return Scored(label, prediction, rng.beta(2 + 4 * (label == prediction), 2))

    test, validation = decide(np.repeat(labels, each)), decide(np.repeat(classes, each))
    count = len(test.label)
    centres = 3 * rng.normal(size=(len(labels), width))
    embedding = (np.repeat(centres, each, axis=0) + rng.normal(size=(count, width))).astype("f4")
    known = np.isin(test.label, classes)
    outputs = {
        "embedding": embedding,
        "centroids": centres[np.isin(labels, classes)],
        "branch_prediction": rng.integers(len(classes), size=(count, 2)),
        "sample_test": np.arange(0, count, 4),
        "sample_test_inputs": np.tanh(embedding[::4]),
        "sample_train_inputs": np.tanh(embedding[known][1::4]),
        "sample_train_embedding": embedding[known][1::4],
        "sample_train_label": test.label[known][1::4],
    }
    file = path / f"{uuid.uuid4().hex}.npz"
    np.savez(file, **changes.pop("outputs", outputs))
    fields = test._asdict() | {
        "known": known,
        "accepted": test.confidence >= 0.5,
        "steady": np.ones(count, bool),
        "session": np.ones(count, int),
        "repetition": np.full(count, 2),
        "recording": np.zeros(count, int),
        "time": 0.2 + 0.05 * np.arange(count),
        "stride": 0.05,
        "validation": validation,
        "thresholds": np.full(len(classes), 0.5),
    }
    return Predictions(subject, fold, seed, classes, **fields | changes, _outputs=Record(file))


def run(path, members, *, failed=(), settings=None, **record):
    """A run folder from {method: members}. `failed` lists (method, subject, fold, seed)."""
    defaults = {"protocol.name": "loocv", "threshold.rule": "acceptance", "threshold.target": 0.9}
    defaults |= {"train.max_epochs": 100, "metrics.grace_ms": 1000.0}
    defaults |= {"metrics.extra": [], "metrics.rank_by": "validation_accuracy"}

    def training(subject, fold, seed, failed):
        losses = [1 / (1 + epoch) for epoch in range(5)]
        return SimpleNamespace(
            subjects=(subject,),
            fold=fold,
            seed=seed,
            failed=failed,
            best_epoch=3,
            train_loss=losses,
            validation_loss=[loss + 0.1 for loss in losses],
            seconds=1.0,
        )

    def trainings(name):
        own = [one for one in members[name] if one.seed != "ensemble"]
        return [training(one.subject, one.fold, one.seed, False) for one in own] + [
            training(*where, True) for method, *where in failed if method == name
        ]

    folder = SimpleNamespace(
        path=path,
        versions={"emgjax": "0"},
        methods={
            name: SimpleNamespace(
                name=name,
                stride=10,
                has_base=False,
                settings=defaults | {"name": name} | (settings or {}).get(name, {}),
                **{"scorers": ("own",), "setup": SETUP, "notes": (), "fingerprints": []} | record,
            )
            for name in members
        },
        predictions=lambda name, scorer: members[name],
        evaluated=None,
        trainings=trainings,
    )
    folder.method = functools.partial(RunFolder.method, folder)
    return folder
