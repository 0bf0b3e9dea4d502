"""`recommended` under `leave_class_out` on 3DC, against pyRiemann with scikit-learn.

    python benchmarks/riemann.py 3DC_FOLDER [--subjects 22]

Both sides start from the same band covariances, with their libraries imported. For every fold,
both fit the tangent map and the LDA three times: on each half for the threshold, and on all. The
peer has a process per core and the quickest settings: a closed-form mean, and the solver `lsqr`.
emgjax's time also includes compiling from an empty cache, storing everything, and results.csv.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from pyriemann.utils.base import invsqrtm, powm
from pyriemann.utils.tangentspace import upper
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

import emgjax
from emgjax import protocols, signal

POWER, SHRINKAGE = 0.05, 0.15


def fit(covariances, labels):
    """Returns a function from (windows, bands, channels, channels) to the distance ratio."""
    level = np.trace(covariances, axis1=2, axis2=3)[..., None, None]
    whitener = invsqrtm((covariances / level).mean(0) * np.median(level, axis=0))

    def tangent(covariances):
        return upper(powm(whitener @ covariances @ whitener, POWER)).reshape(len(covariances), -1)

    x = tangent(covariances)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=SHRINKAGE).fit(x, labels)
    unit = np.linalg.inv(np.linalg.cholesky(lda.covariance_)).T

    def confidence(covariances):
        ranked = np.sort(cdist(tangent(covariances) @ unit, lda.means_ @ unit, "sqeuclidean"))
        return 1 - (ranked[:, :1] / ranked[:, 1:]).mean(1)

    return confidence


def of_subject(covariances, labels, repetitions, folds):
    """The AUROC of known against unknown windows, and the share of the known that is accepted."""
    values, known, accepted = [], [], []
    with threadpool_limits(1):
        for train, test in folds:
            late = repetitions[train] > np.median(np.unique(repetitions[train]))
            halves = (train[late], train[~late]), (train[~late], train[late])
            held_out = [fit(covariances[a], labels[a])(covariances[b]) for a, b in halves]
            values.append(fit(covariances[train], labels[train])(covariances[test]))
            known.append(np.isin(labels[test], labels[train]))
            accepted.append(values[-1] >= np.quantile(np.concatenate(held_out), 0.1))
    values, known, accepted = map(np.concatenate, (values, known, accepted))
    return roc_auc_score(known, values), accepted[known].mean()


def job(folder, subject):
    data = emgjax.load_dataset("3dc", folder, subjects=[subject])
    triangles, windows = signal.prepare(data, signal.covariance, window_ms=151)
    covariances, (rows, columns) = np.empty((*triangles.shape[:2], 10, 10)), np.triu_indices(10)
    covariances[..., rows, columns] = covariances[..., columns, rows] = triangles[:, :, 0]
    folds = [
        (np.union1d(f.train, f.validation), f.test) for f in protocols.leave_class_out(windows)
    ]
    return covariances, windows.label, windows.repetition, folds


def main(folder, subjects, scratch):

    os.environ["EMGJAX_CACHE"] = scratch
    people = tuple(range(1, subjects + 1))
    data = {"name": "3dc", "path": folder, "subjects": people}
    # This fills the cache of windows, and the compiled programs are then deleted.
    config = emgjax.get_config("recommended", {"data": data})
    emgjax.run(config, f"{scratch}/first", shard=(0, subjects))
    for file in Path(scratch).glob("compiled/*"):
        file.unlink()
    jax.clear_caches()

    config.protocol.name, began = "leave_class_out", time.perf_counter()
    run = emgjax.run(config, f"{scratch}/run", report=False)
    ours, means = time.perf_counter() - began, run.results.query("fold == 'all'").groupby("metric")
    auroc, accepted = means.value.mean()[["auroc", "acceptance"]]
    print(f"emgjax: {ours:.0f} s, AUROC {auroc:.4f}, accepted {accepted:.3f}", flush=True)

    with multiprocessing.get_context("spawn").Pool(len(os.sched_getaffinity(0))) as pool:
        jobs = pool.starmap(job, [(folder, subject) for subject in people])
        began = time.perf_counter()
        auroc, accepted = np.mean(pool.starmap(of_subject, jobs, chunksize=1), axis=0)
        theirs = time.perf_counter() - began
    print(f"pyRiemann: {theirs:.0f} s, AUROC {auroc:.4f}, accepted {accepted:.3f}")
    print(f"{theirs / ours:.2f}x as fast")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--subjects", type=int, default=22)
    with tempfile.TemporaryDirectory() as scratch:
        main(**vars(parser.parse_args()), scratch=scratch)
