"""A config says what the library says: the same defaults, and the same names of parts."""

import dataclasses
import inspect

import pytest

import emgjax
from emgjax import classifiers, encoders, losses, protocols, scoring, signal, training
from emgjax.config import sections
from emgjax.config.parts import CLASSIFIERS, PARTS


def defaults(function):
    return {name: p.default for name, p in inspect.signature(function).parameters.items()}


@pytest.mark.parametrize(
    ("section", "fed", "of_the_runner"),
    [
        (sections.SignalOptions, [signal.prepare, signal.design_filters], {"filter"}),
        (sections.AugmentOptions, [signal.perturb], {"copies"}),
        (
            sections.TrainOptions,
            [training.Schedule, training.Network],
            {"optimiser", "learning_rate", "momentum", "weight_decay", "align_wearings"}
            | {"base_epochs", "base_path", "schedule", "made_up_minutes"},
        ),
        (sections.ThresholdOptions, [scoring.fit_thresholds], set()),
        (sections.ComputeOptions, [training.Resources, training.Network], {"checkpoint_seconds"}),
    ],
)
def test_a_sections_defaults_are_the_librarys(section, fed, of_the_runner):
    library = {name: value for function in fed for name, value in defaults(function).items()}
    ours = {k: v for k, v in dataclasses.asdict(section()).items() if k not in of_the_runner}
    assert ours == {name: library[name] for name in ours}


def test_the_default_optimiser_is_the_librarys():
    ours, network = sections.TrainOptions(), training.Network(encoders.Flat())
    adam = defaults(network.optimiser)
    assert ours.optimiser == network.optimiser.__name__
    assert ours.learning_rate == network.optimiser_settings["learning_rate"]
    assert ours.momentum == adam["b1"] and ours.weight_decay == 0


@pytest.mark.parametrize(
    ("package", "names"),
    [
        (signal, set(PARTS["inputs"])),
        (encoders, set(PARTS["encoder"])),
        (losses, set(PARTS["loss"]) - set(CLASSIFIERS)),
        (classifiers, set(PARTS["loss"]) & set(CLASSIFIERS)),
        (scoring, set(PARTS["scorer"])),
    ],
)
def test_the_parts_are_those_that_each_package_gets(package, names):
    assert set(inspect.getmodule(package.get).SHIPPED) == names
    assert all(package.get(name) for name in names)
    with pytest.raises(emgjax.UserError, match="absent"):
        package.get("absent")


def test_the_protocols_are_the_packages():
    functions = {n for n in protocols.__all__ if inspect.isfunction(getattr(protocols, n))}
    assert functions - {"check", "refit"} == {*PARTS["protocol"], *PARTS["labels"]}
