"""What a paper takes from the report: sessions as lines, a LaTeX table, and few warnings."""

import re
from base64 import b64decode

import numpy as np
import pytest
import worn

import emgjax
from emgjax._common.notes import merged
from emgjax.report.latex import tabular


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    def without_a_fist(signal, labels, session, repetition):
        if session > 1 and repetition == 1:
            signal[labels == "fist"] = signal[labels == "rest"]
        return labels

    folder = tmp_path_factory.mktemp("run")
    return worn.run(folder, turns=(0, 0, 0), edit=without_a_fist).report().read_text("utf-8")


def test_one_person_in_many_sessions_opens_with_lines_and_has_no_lone_dots(page):
    figures = re.findall(r'<img [^>]*alt="([^"]*)"', page)
    assert figures[0] == "by session"
    assert not {"subjects accuracy", "subjects auroc", "false activations"} & set(figures)


def test_a_warning_of_every_session_is_there_once(page):
    (warning,) = re.findall(r'<p class="warning">([^<]*looks like gesture fist[^<]*)', page)
    assert all(f"session {session}" in warning for session in (2, 3, 4))


def test_notes_are_merged_only_with_their_like():
    gaps = [f"day_{n}.csv: {n} samples are missing. They are left out." for n in range(7)]
    others = ["day_1.csv: Its time jumps. Check it.", "Subject 1 is odd.", "Subject 2 is odd."]
    first, *rest = merged([*gaps, *others])
    assert first.startswith(gaps[0]) and first.endswith("day_4.csv; and 2 more.")
    assert rest == others


def test_names_stay_text_in_latex():
    name = "[a_b] & 5% \\input{x} $^~#\n"
    row = tabular(["method", "accuracy"], [[name, "0.9 ± 0.1"]]).splitlines()[5]
    assert row == (
        r"{[}a\_b{]} \& 5\% \textbackslash{}input\{x\} \$\textasciicircum{}\textasciitilde{}\#  "
        r"& 0.9 $\pm$ 0.1 \\"
    )


def test_the_embeddings_of_many_gestures_have_a_legend(tmp_path):
    rng = np.random.default_rng(0)
    recordings = [
        emgjax.recording_from_arrays(gains * rng.normal(size=(200, 4)), f"g{n}", repetitions=take)
        for n, gains in enumerate(rng.lognormal(size=(22, 4)))
        for take in range(3)
    ]
    data = emgjax.dataset_from_recordings(recordings, rate=200)
    page = emgjax.run("lda", tmp_path, data=data).workdir.joinpath("report.html").read_text("utf-8")
    figure = b64decode(re.search(r'alt="tsne" src="[^,]*,([^"]*)"', page)[1]).decode()
    assert all(f">g{n}<" in figure.partition('id="legend_1"')[2] for n in range(22))
