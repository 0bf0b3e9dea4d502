"""The trainer's promises: members are independent, blind to test data, and reproducible."""

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax.config.stored import resolve_all
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.plan import fleets, make_plan
from emgjax.training import Schedule
from emgjax.training._batches import PADDING
from emgjax.training._place import Place

SMALL = toy.SMALL_CNN | {"protocol.name": "holdout", "train.max_epochs": 5}


def config(overrides=()):
    return emgjax.get_config("sdcnn", SMALL | dict(overrides))


def trained(settings, workdir, data):
    return emgjax.run(settings, workdir, data=data, report=False)


def entered(settings):
    """The only member, at the start of its training."""
    (member,) = make_plan(resolve_all(settings), toy.dataset((1,))).members
    return Place(member.task)


def weights(run, method=None, member=0):
    record = run._folder.method(method)
    return checkpoints.restore_final(run._folder, record.name, record.members[member].name)


def assert_alike(ours, theirs, tolerance=0.0):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 0, tolerance), ours, theirs)


def test_a_member_alone_matches_itself_in_a_fleet_with_longer_and_failing_members(tmp_path):
    alone = trained(config(), tmp_path / "alone", toy.dataset((1,)))
    recordings = toy.dataset().read(1) + toy.dataset(repetitions=6).read(2)
    data = emgjax.dataset_from_recordings(recordings, rate=toy.RATE)
    crowd = {
        "sweep.variants": {
            "same": {},
            "wild": {"train.learning_rate": 1e30},
            "m": {"loss.margin": 1},
        },
        "compute.members_per_device": 4,
        "compute.devices": 1,
    }
    together = trained(config(crowd), tmp_path / "fleet", data)
    assert_alike(weights(alone), weights(together, "same"), 1e-4)
    failed = together.results.query("metric == 'failed' and fold == 'all'").groupby("method").value
    assert failed.sum().to_dict() == {"m": 0, "same": 0, "wild": 2}
    assert not together.predictions("wild") and "wild" in together.summary()


@pytest.mark.parametrize("name", ["sdcnn", "recommended", "svm"])
def test_noise_in_place_of_test_data_changes_no_weight_normaliser_or_threshold(name, tmp_path):
    def noise(signal, labels, repetition):
        # The unknown gesture comes last, so the causal filter carries none of it into the others.
        hidden = (labels == "point") | (repetition == 4)
        return np.where(
            hidden[:, None], np.random.default_rng(0).normal(0, 9, signal.shape), signal
        )

    overrides = {"protocol": {"name": "leave_class_out", "unknown": "point", "test_repetitions": 4}}
    settings = emgjax.get_config(name, (SMALL if name == "sdcnn" else {}) | overrides)
    settings.scorers = ("mahalanobis", "knn")
    real = trained(settings, tmp_path / "real", toy.dataset((1,)))
    noisy = trained(settings, tmp_path / "noisy", toy.dataset((1,), edit=noise))
    assert_alike(weights(real), weights(noisy))
    for scorer in settings.scorers:
        (ours,), (theirs,) = real.predictions(scorer=scorer), noisy.predictions(scorer=scorer)
        assert_alike(ours.thresholds, theirs.thresholds)
        assert not np.allclose(ours.confidence, theirs.confidence)


def test_the_same_seed_gives_the_same_results_and_another_does_not(tmp_path):
    runs = [
        trained(config({"seed": seed}), tmp_path / name, toy.dataset((1,)))
        for name, seed in (("first", 0), ("again", 0), ("other", 1))
    ]
    assert len({(run.workdir / "results.csv").read_bytes() for run in runs[:2]}) == 1
    assert not np.array_equal(runs[0].results.value, runs[2].results.value, equal_nan=True)


def test_early_stopping_recalls_the_best_epoch(tmp_path):
    jumpy = {"train.learning_rate": 0.3, "train.patience": 2, "train.max_epochs": 60}
    stopped = trained(config(jumpy), tmp_path / "stopped", toy.dataset((1,)))
    (training,) = stopped._folder.trainings("sdcnn")
    assert len(training.validation_loss) == training.best_epoch + 2 < 60
    assert training.validation_loss[training.best_epoch - 1] <= min(training.validation_loss) + 1e-4
    cut = jumpy | {"train.patience": None, "train.max_epochs": training.best_epoch}
    assert_alike(weights(stopped), weights(trained(config(cut), tmp_path, toy.dataset((1,)))))


def test_the_rate_falls_at_milestones_and_on_plateaus():
    schedule = {"train.decay_at": 0.5, "train.max_epochs": 10, "train.decay_patience": 2}
    place, rates = entered(config(schedule)), []
    for improved in (True, False, False, True, True):
        place.note(1.0, 1.0, improved)
        rates.append(place.learning_rates(place.history.epochs)[0])
    np.testing.assert_allclose(rates, [1e-3, 1e-3, 1e-4, 1e-4, 1e-5])
    assert not Schedule(patience=1).finished(place.history)


def test_an_epoch_visits_every_training_window_once():
    place = entered(config())
    first, second = place.batches(1), place.batches(2)
    visited = first.rows[:, 0][first.label != PADDING]
    assert sorted(visited) == place.task.fold.train.tolist()
    assert set(first.rows.ravel()) == set(visited) and (first.rows != second.rows).any()


def test_numeric_sweeps_share_a_compilation_and_the_budget_sizes_the_fleet():
    grid = {"train.learning_rate": (0.1, 0.2), "loss.margin": (1, 2), "encoder.dense": (0, 4)}
    settings = {"sweep.grid": grid, "compute.members_per_device": 8, "compute.devices": 1}

    def layouts(budget):
        methods = resolve_all(config(settings | {"compute.memory_gb": budget}))
        return [(len(g), layout) for g, layout in fleets(make_plan(methods, toy.dataset()).members)]

    (size, roomy), _ = layouts(1.0)
    assert (size, roomy.per_device) == (8, 8)
    tight = layouts(roomy.memory / 2e9)[0][1]
    assert tight.per_device == 3 and tight.memory <= roomy.memory / 2
    with pytest.raises(emgjax.UserError, match="memory_gb"):
        layouts(1e-6)


def test_an_ensemble_votes_over_its_seeds(tmp_path):
    run = trained(config({"seed": (0, 1, 2), "ensemble": True}), tmp_path, toy.dataset((1,)))
    (ensemble,), folder = run.predictions(), run._folder
    members = folder.method(None).members
    keys = [folder.scores_key("sdcnn", member.name, 1, "nearest_centroid") for member in members]
    stored = [folder.records("sdcnn")[key].read() for key in keys]
    votes = np.array([(arrays["prediction"], arrays["confidence"]) for arrays in stored])
    unanimous = np.ptp(votes[:, 0], axis=0) == 0
    assert ensemble.seed == "ensemble" and 0 < unanimous.sum() < len(unanimous)
    np.testing.assert_allclose(ensemble.confidence[unanimous], votes[:, 1].mean(0)[unanimous])
    assert (ensemble.confidence[~unanimous] < votes[:, 1].mean(0)[~unanimous]).all()
