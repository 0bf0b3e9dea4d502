"""Whole recognisers as C, against `push`. All but the last test are on simulated signal."""

import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import toy
import worn

import emgjax
from emgjax import recognition
from emgjax.cli import main

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests/fixtures"
BENCHMARK = runpy.run_path(str(ROOT / "benchmarks/in_c.py"))
SANITISED = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"


def assert_as_pushed(recogniser, signal, folder):
    recognition.to_c(recogniser, folder / "hand.c")
    signal = signal[: len(signal) - len(signal) % recogniser.pipeline.stride].astype(np.float32)
    signal.tofile(folder / "samples.bin")
    BENCHMARK["natively"](folder, *SANITISED)
    steps = np.fromfile(folder / "decisions.bin", BENCHMARK["ROW"])
    recogniser.reset()
    pushed = recogniser.push(signal)
    rows = steps[recogniser.pipeline.span // recogniser.pipeline.stride - 1 :][: len(pushed)]
    assert not steps[: len(steps) - len(pushed)]["accepted"].any()
    gestures = [*recogniser.gestures, None]
    found = [
        (gestures[r["gesture"]], r["accepted"], recognition.REASONS[r["reason"]]) for r in rows
    ]
    expected = [(d.gesture, d.accepted, d.reason or "") for d in pushed]
    assert np.mean([a == b for a, b in zip(found, expected, strict=True)]) >= 0.999
    for name in ("confidence", "intensity"):
        np.testing.assert_allclose(rows[name], [getattr(d, name) for d in pushed], atol=1e-3)
    assert len({gesture for gesture, accepted, _ in found if accepted}) > 1
    assert any(d.dead for d in pushed) and any(d.reason == "gap" for d in pushed)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("recogniser_v4", {}),
        ("recogniser_v4", {"decision.name": "vote"}),
        ("recogniser_v3", {}),
    ],
    ids=["everyday adapted", "vote", "stream"],
)
def test_a_saved_recogniser_decides_in_c_as_in_python(name, overrides, tmp_path):
    recogniser = emgjax.Recogniser.load(FIXTURES / name).adjust(overrides=overrides)
    assert_as_pushed(recogniser, worn.troubled(2 * (name == "recogniser_v4")), tmp_path)


def test_so_does_a_convolutional_network_behind_filters(tmp_path):
    signal = toy.troubled()
    signal[1000:1400, 1] = 0
    recogniser = emgjax.load(FIXTURES / "run_v5").recogniser(1)
    assert len(recogniser.pipeline.filters)
    assert_as_pushed(recogniser, signal / 2, tmp_path)


def test_two_link_together_and_names_stay_text(tmp_path):
    names = ['a "b" \\', "*/ ??/ %s", "größe\n#error", "7", "{x}"]
    saved = FIXTURES / "recogniser_v3"
    recognition.to_c(
        emgjax.Recogniser.load(saved).pipeline, tmp_path / "a.c", prefix="a", names=names
    )
    assert main(["export", str(saved), "--out", str(tmp_path / "b.c"), "--prefix=other"]) == 0
    (tmp_path / "main.c").write_text(
        """#include <stdio.h>
        #include "a.h"
        #include "b.h"
        static a_state first;
        static other_state second;
        int main(void) {
          const char *names[] = A_GESTURE_NAMES, *others[] = OTHER_GESTURE_NAMES;
          a_start(&first);
          other_start(&second);
          for (int n = 0; n < A_GESTURES; n++) printf("%s|", names[n]);
          printf("%s", others[OTHER_REST]);
        }
        """
    )
    command = "cc", *BENCHMARK["STRICT"], "main.c", "a.c", "b.c", "-lm"
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out").decode() == "|".join([*names, "rest"])


def test_the_tutorials_program_prints_the_gestures(tmp_path):
    tutorial = (ROOT / "docs/tutorials/control.md").read_text("utf-8")
    (tmp_path / "main.c").write_text(tutorial.split("```c\n")[1].split("```")[0])
    recognition.to_c(emgjax.Recogniser.load(FIXTURES / "recogniser_v3"), tmp_path / "hand.c")
    subprocess.run(
        ["cc", *BENCHMARK["STRICT"], "main.c", "hand.c", "-lm"], cwd=tmp_path, check=True
    )
    rows = "\n".join(",".join(map(str, row)) for row in worn.trial(9)[0])
    printed = subprocess.check_output(tmp_path / "a.out", input=rows, text=True)
    assert {line.split()[0] for line in printed.splitlines()} == set(worn.GESTURES) - {"rest"}


@pytest.mark.parametrize(
    ("inputs", "flags", "message"),
    [
        ("features", [], "calls Python for the inputs"),
        ("spectrum", [], "needs the JAX operation 'fft'"),
        ("mav", ["--prefix=2x"], "must be a name in C"),
        ("mav", ["--training"], "Leave FILE and --training out"),
    ],
)
def test_what_cannot_be_exported_is_named_and_nothing_is_written(
    inputs, flags, message, tmp_path, capsys
):
    config = emgjax.get_config("lda", {"inputs.name": inputs, "loss.shrinkage": 0.1})
    run = emgjax.run(config, tmp_path / "run", data=toy.dataset((1,)), report=False)
    assert main(["export", str(run.workdir), "--out", str(tmp_path / "hand.c"), *flags]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.glob("hand.*"))


def test_following_drift_is_refused(tmp_path):
    recogniser = emgjax.Recogniser.load(FIXTURES / "recogniser_v4")
    with pytest.raises(emgjax.UserError, match="'svd'"):
        recognition.to_c(recogniser.adjust(overrides={"adapt.drift": True}), tmp_path / "hand.c")


def test_on_ten_minutes_of_real_signal(real_data, tmp_path):
    source = {"name": "myo_readings", "path": str(real_data / "myo_wearings"), "subjects": 10000}
    config = emgjax.get_config("recommended", {"data": source, "data.sessions": 1})
    recogniser = emgjax.run(config, tmp_path / "run", report=False).recogniser()
    signal = BENCHMARK["troubled"](emgjax.load_dataset(**source).read(10000))
    assert_as_pushed(recogniser, signal, tmp_path)
