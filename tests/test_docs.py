"""The docs' commands and code run, their names exist, and they list the public API."""

import importlib
import re
import shlex
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax.cli import main
from emgjax.config.keys import DEFAULTS
from emgjax.config.parts import PARTS, choose
from emgjax.config.stored import resolve_all
from emgjax.protocols import Choices

ROOT = Path(__file__).parents[1]


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def commands(page, heading=""):
    """Those of the whole page, or of the section whose heading begins so."""
    section = text(page).partition(heading)[2].split("\n## ")[0] if heading else text(page)
    lines = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    lines = lines.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("emgjax ")]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_public_name_is_listed():
    listed = text("docs/api.md") + text("docs/library.md")
    assert all(getattr(emgjax, name) and f"`{name}" in listed for name in emgjax.__all__)


def test_the_config_reference_names_every_key_part_and_setting():
    reference = "".join(text(f"docs/{page}.md") for page in ("config", "everyday", "stream"))
    for key in DEFAULTS:
        if key.startswith("data."):
            assert key.removeprefix("data.") in text("docs/own-data.md") + text("docs/datasets.md")
        else:
            assert f"`{key}`" in reference
    for kind, parts in PARTS.items():
        for name in parts:
            settings = dict(choose(kind, name, kind, {}).settings)
            assert all(f"{word}`" in reference for word in (name, *settings)), name


def test_the_functions_on_the_methods_page_exist():
    packages = "signal|encoders|losses|classifiers|scoring|protocols|training"
    found = re.findall(rf"`((?:{packages})(?:\._\w+)?)\.(\w+)`", text("docs/methods.md"))
    found = [(module, name) for module, name in found if f"{module}.{name}" not in DEFAULTS]
    assert len(found) > 30
    for module, name in found:
        assert (
            hasattr(importlib.import_module(f"emgjax.{module}"), name)
            or name in Choices.__annotations__
        )


def column(table, heading, part=0):
    """Of docs/results.md, by the name of each row. `part` picks from a cell of two figures."""
    lines = re.search(rf"<!-- table: {table} -->(.*?)<!-- end", text("docs/results.md"), re.DOTALL)
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:]] for line in lines[1].strip().splitlines()
    )
    return {row[0]: row[header.index(heading)].split(" / ")[part].split()[0] for row in rows}


def mean_and_range(*which):
    figures = column(*which)
    people = [figure for name, figure in figures.items() if name.rstrip("*").isdigit()]
    return figures["**mean**"], min(people, key=float), max(people, key=float)


def test_the_readmes_headline_figures_are_those_of_the_results():
    false = "false activations a minute"
    unknown = "`leave_class_out`: AUROC against a gesture never trained"
    expected = [
        column("recommended_3dc", "`recommended`")["`holdout`: accuracy"],
        column("recommended_3dc", "`lda`")["`holdout`: accuracy"],
        column("recommended_3dc", "`recommended`")[unknown],
        *mean_and_range("stream_held", false),
        *mean_and_range("stream_later", "`labelled`", 0),
        *mean_and_range("stream_later", "`labelled`", 1),
        *mean_and_range("stream_later", "`unlabelled`", 0),
        *mean_and_range("stream_later", "`unlabelled`", 1),
        *mean_and_range("stream_brief", false),
        *mean_and_range("stream_alone", "`stream`", 1),
    ]
    opening = text("README.md").split("## Your own data")[0]
    assert re.findall(r"(?<!Python )\b\d+\.\d+", opening) == expected


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.usefixtures("no_report")
def test_the_readme_from_csv_files_to_live_decisions(capsys):
    toy.write_csv_files(Path("my_data"))
    Path("my_data/1").rename("my_data/anna")
    shutil.copy("my_data/anna/trial_4.csv", "new.csv")
    readme = commands("README.md", "## Your own")
    assert len(readme) >= 4
    for arguments in readme:
        assert main(arguments) == 0, arguments
    assert ",fist," in capsys.readouterr().out


def test_the_sweep_commands(capsys):
    for arguments in commands("docs/sweeps.md"):
        assert main([*arguments, "--config.data.subjects=1"]) == 0
    assert re.findall(r"(\d+) members, (\d) compilation", capsys.readouterr().out) == [
        ("30", "1"),
        ("10", "2"),
    ]


@pytest.mark.parametrize(("page", "count"), [("docs/config.md", 1), ("docs/sweeps.md", 4)])
def test_the_example_configs_resolve(page, count):
    Path("example.py").write_text(*blocks(page, "python"))
    assert len(resolve_all("example.py")) == count


@pytest.mark.usefixtures("no_report")
def test_the_api_example():
    exec(*blocks("docs/api.md", "python"), {})
    assert set(emgjax.load("runs/arrays").results.scorer) == {"distance_ratio", "knn"}


@pytest.mark.usefixtures("optimised")
def test_the_librarys_loocv_matches_the_command_and_the_other_examples_run():
    loocv, *others = blocks("docs/library.md", "python")
    exec(loocv, names := {})
    assert len([line for line in loocv.splitlines() if line]) <= 25
    config = emgjax.get_config("sdcnn", {"data.subjects": 1, "train.max_epochs": 5})
    table = emgjax.run(config, "run", report=False).results.pivot(index="fold", columns="metric")
    expected = table["value"].drop("all")[["accuracy", "auroc"]]
    assert list(names["results"]) == list(expected.index) and len(expected) == 5
    np.testing.assert_allclose(list(names["results"].values()), expected, atol=0.02)
    jax.config.update("jax_disable_most_optimizations", True)  # The others train little.
    for block in others:
        exec(block, names)
    assert names["search"].best_score_ > 0.6
