"""Whether this checkout scores the same weights as an earlier one does.

    git worktree add ../earlier b3dc1ab
    python benchmarks/agreement.py ../earlier DATA_FOLDER [CONFIG ...]

The earlier checkout trains and scores each shipped config, briefly. Its scores are then deleted,
and this checkout makes them again from the checkpoints.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import emgjax

RUN = """
import json, sys, emgjax
emgjax.run(emgjax.get_config(sys.argv[1], json.loads(sys.argv[2])), sys.argv[3], report=False)
"""
HERE = Path(__file__).resolve().parents[1]
BRIEF = {"train.max_epochs": 2, "train.steps_per_epoch": 10}
GRID = ("sdcnn", "dcnn", "cnnsc", "ecnn", "svm", "tam")
WORN = ("everyday", "stream", "confscore_days")
ACROSS = ("adann", "adann_small", "pooled", "pooled_small", "cote_allard", "all_methods")
# These differ from `liu_small` only in their sizes, so their first variant stands for them.
FULL_SIZE = ("liu", "liu_biopatrec", "liu_ninapro")
# Rates and times are compared relative to their size. All other metrics are shares.
SCALED = ("false_activations", "wrong_seconds", "onset_delay", "kl")


def settings(name, folder):
    data = {"name": "3dc", "path": f"{folder}/3dc", "subjects": [1, 2][: 1 + (name in ACROSS)]}
    changes = {}
    if name in GRID:
        data = {"name": "flexemg", "path": f"{folder}/flexemg", "subjects": [1]}
    elif name in WORN:
        data = {"name": "myo_readings", "path": f"{folder}/myo_wearings", "subjects": [26082]}
        changes = {"protocol.name": "cross_session"}
    if name == "stream":
        changes["train.base_epochs"] = 2
    if name in FULL_SIZE:
        changes["sweep.only"] = ["faem_opl"]
    if name.startswith(("liu", "wu", "faem", "cnnsc_ae", "all_methods")):
        changes["protocol.draws"] = 1
    if name in (*FULL_SIZE, "faem_opl", "adann", "pooled", "cote_allard"):
        changes |= {"train.steps_per_epoch": 2, "train.batch_size": 32}
    return BRIEF | changes | ({} if name == "demo" else {"data": data})


def results(checkout, name, folder, workdir):
    command = [sys.executable, "-c", RUN, name, json.dumps(settings(name, folder)), workdir]
    place = os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, env=place, cwd=workdir, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-1000:])
    table = emgjax.load(workdir).results
    return table.set_index(list(table.columns[:-1])).value


def compare(earlier, name, folder):
    with tempfile.TemporaryDirectory() as workdir:
        theirs = results(earlier, name, folder, workdir)
        for scores in ("predictions/*/*/*.npz", "scores/*.npz"):
            for file in Path(workdir).glob(scores):
                file.unlink()
        ours = results(HERE, name, folder, workdir)
    assert ours.index.equals(theirs.index), "The rows differ."
    scaled = theirs.index.get_level_values("metric").str.startswith(SCALED)
    gaps = (ours - theirs).abs() / theirs.abs().clip(lower=1).where(scaled, 1)
    gaps = gaps.fillna(0).mask(ours.isna() != theirs.isna(), float("inf"))
    method, _, scorer, *_, metric = gaps.idxmax()
    print(
        f"{name}: {(gaps > 0.002).sum()} of {len(gaps)} values differ by over 0.002. The largest "
        f"difference is {gaps.max():.2g}, in {metric} of {method} under {scorer}.",
        flush=True,
    )


if __name__ == "__main__":
    earlier, folder = (Path(path).resolve() for path in sys.argv[1:3])
    for name in sys.argv[3:] or sorted(file.stem for file in HERE.glob("configs/*.py")):
        try:
            compare(earlier, name, folder)
        except RuntimeError as error:
            print(f"{name} failed: {error}", flush=True)
