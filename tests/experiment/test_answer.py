import dataclasses

import numpy as np
import pytest
from made_up_runs import SETUP, member, run

from emgjax.experiment.folder.answer import Contender, answer, answered_by
from emgjax.experiment.folder.results import write_results
from emgjax.experiment.folder.summary import summary

pytestmark = pytest.mark.filterwarnings("error")

BASE = np.linspace(0.6, 0.8, 6)
WOBBLE = np.array([1, -1] * 3)
NAN = np.nan


def contender(name, accuracy, settings=None, **scores):
    given = {"accuracy": accuracy, "acceptance": 0.8, "accepted_accuracy": 0.95} | scores
    return Contender(
        name,
        {"threshold.rule": "acceptance", "threshold.target": 0.9} | (settings or {}),
        {
            metric: np.broadcast_to(given.get(metric, NAN), len(accuracy))
            for metric in answered_by(())
        },
    )


def said(*contenders):
    return " ".join(answer(contenders))


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        (0.05 + 0.01 * WOBBLE, "is 0.050 (95% paired interval 0.039 to 0.061)."),
        (0.05 + 0.01 * WOBBLE, "There is a lead for 6 of 6 subjects, and it holds."),
        (0.002 + 0.001 * WOBBLE, "consistent, but too small to matter."),
        (0.001 + 0.002 * WOBBLE, "There is no lead of 0.01 or more."),
        (0.01 + 0.05 * WOBBLE, "a lead for 3 of 6 subjects, which may be chance."),
        (np.array([0.1, 0.11, 0.1, 0.11, 0.1, NAN]), "on the 5 subjects that all"),
        (
            np.array([0.1, 0.11, 0.1, 0.11, 0.1, NAN]),
            "for 5 of 5 subjects. A significance test needs",
        ),
        (np.array([0.1, *[NAN] * 5]), "over old is 0.100. There is a lead for 1 of 1 subject."),
    ],
)
def test_the_lead_comes_with_its_interval_and_verdict(gain, words):
    text = said(contender("old", BASE), contender("new", BASE + gain))
    assert text.startswith("new had the highest accuracy") and words in text


def test_failing_on_the_hard_subjects_does_not_win():
    lucky = contender("lucky", np.where(BASE > 0.7, BASE - 0.01, NAN))
    assert said(lucky, contender("whole", BASE)).startswith("whole had the highest")
    assert "not ranked" in said(contender("a", [0.9, NAN]), contender("b", [NAN, 0.8]))


@pytest.mark.parametrize(
    ("validation", "words"),
    [
        (0.95, "old comes first instead, and trails in test accuracy by 0.100"),
        (0.9, "too, new comes jointly first"),
        (0.8, "too, new comes first"),
    ],
)
def test_it_says_which_is_first_on_validation_data(validation, words):
    old = contender("old", BASE, validation_accuracy=validation)
    text = said(old, contender("new", BASE + 0.1, validation_accuracy=0.9))
    assert "flatters" in text and words in text


def test_one_method_is_compared_with_nothing():
    text = said(contender("m", [0.9]))
    assert "m has an accuracy of 0.900 on 1 subject." in text
    assert "asked to accept 90%" in text and "accepted 80.0%, and 5.0% of those were wrong" in text
    assert not any(word in text for word in ("lead", "flatters", "nan"))


def test_scorers_of_one_model_tie_and_unknown_gestures_put_auroc_first():
    a, b = (contender(n, BASE, auroc=BASE + up) for n, up in (("a", 0), ("b", 0.1)))
    assert answer([a, b], short=True)[0].startswith("b had the highest AUROC for right against")
    assert "Both have the same accuracy" in said(a, b)
    assert "as did 1 other: 0.700 on 6 subjects. Its lead over c" in said(
        a, b, contender("c", BASE / 2)
    )
    novel = contender("novel", BASE / 2, auroc=BASE + 0.15, unknown_rejection=0.4)
    text = said(a, novel)
    assert text.startswith("novel had the highest AUROC for known against unknown")
    assert "a had the highest accuracy" in text and "rejected 40.0% of unknown" in text


@pytest.mark.parametrize(
    ("right", "words"), [([0.98, 0.9], "met for 1 of 2 subjects"), (NAN, "accepted no known")]
)
def test_an_error_target_is_checked_for_each_subject(right, words):
    asked = {"threshold.rule": "error", "threshold.target": 0.02}
    text = said(contender("m", [0.9, 0.8], asked, accepted_accuracy=right))
    assert "at most 2%" in text and words in text


def test_adapting_is_told_for_the_method_that_adapts():
    scores = {"balanced_accuracy": BASE, "unadapted_balanced_accuracy": BASE - 0.2 + 0.01 * WOBBLE}
    text = said(contender("plain", BASE + 0.1), contender("worn", BASE, **scores))
    assert "of worn from 0.500 to 0.700, a change of 0.200" in text and "and it holds" in text


def test_the_summary_ends_with_an_answer_for_each_data_set_and_protocol(tmp_path):
    perfect = {"prediction": np.repeat([0, 3, 5], 40), "seed": "ensemble"}
    members = {
        "fair": [member(tmp_path, s) for s in (1, 2)],
        "voted": [member(tmp_path, s, **perfect) for s in (2, 1)],
        "apart": [member(tmp_path)],
        "lost": [],
    }
    folder = run(
        tmp_path,
        members,
        settings={"apart": {"data.path": "other"}, "lost": {"protocol.name": "holdout"}},
        failed=[("lost", 1, "a", 0)],
        setup=dataclasses.replace(SETUP, simulated=True),
    )
    write_results(folder)
    both, apart, lost = summary(folder).split("\n\n")[-3:]
    assert "voted (ensemble) had the highest accuracy: 1.000 on 2 subjects" in both
    assert "apart has an accuracy" in apart and "simulated, and say nothing" in apart
    assert "No member has predictions" in lost and "Failed" in lost and "Failed" not in both
