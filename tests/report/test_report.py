import base64
import dataclasses
import re
from html import escape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from made_up_runs import SETUP, member, run
from scipy import stats

from emgjax import UserError
from emgjax.experiment.folder import results
from emgjax.report import curves, opening, tables, write_report
from emgjax.report.page import Page
from emgjax.report.studies import by_validation, gather
from emgjax.scoring import Scored

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = '_<script>"é" $\\x$ 握'


def figure_texts(html):
    images = re.findall(r'alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)"', html)
    return {
        name: " ".join(ElementTree.fromstring(base64.b64decode(data)).itertext())
        for name, data in images
    }


def section(part, folders):
    """The HTML that one part of the report gives for runs of one study."""
    (study,) = gather(folders)
    page = Page(folders[0].path)
    part(page, study.described())
    return page.html


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    labels = ("rest", AWKWARD, "novel")
    members = {
        name: [
            member(path, s, AWKWARD, labels=labels, unknown=("novel",), draw=i) for s in range(6)
        ]
        for i, name in enumerate((AWKWARD, "plain"))
    }
    folder = run(
        path,
        members,
        setup=dataclasses.replace(SETUP, simulated=True, rest="rest", citation="Its <b>authors"),
        settings={AWKWARD: {"loss.margin": 0}, "plain": {"loss.margin": 2.5}},
        failed=[("plain", 7, "diverged fold", 0)],
        notes=("channel <3> is flat",),
    )
    (path / "interpret").mkdir()
    (path / "interpret" / "section.html").write_text("<p>Grad-CAM</p>")
    return folder, write_report([folder], path / "report.html").read_text(encoding="utf-8")


def test_every_figure_is_in_the_page_and_a_pdf_and_says_simulated(report):
    folder, html = report
    expected = "activations branch_agreement centroids confidence confusion curves "
    expected += "false_activations fit pca rates recall_roc subjects_accuracy subjects_auroc "
    expected += "sweep_1 timeline training tsne"
    files = sorted((folder.path / "figures").iterdir())
    files.remove(folder.path / "figures/comparison.tex")
    assert [file.name for file in files] == [f"{name}.pdf" for name in expected.split()]
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)
    texts = figure_texts(html)
    assert len(texts) == len(files)
    assert all("simulated" in text for text in texts.values())
    assert "simulated" in re.search("<title>(.*)</title>", html)[1]


def test_the_page_is_self_contained_and_names_stay_text(report):
    _, html = report
    assert not re.search(r'(src|href)="(?!data:|#)|<script|<b>', html)
    for text in (AWKWARD, "Its <b>authors", "channel <3> is flat", "diverged fold"):
        assert escape(text) in html
    assert all(AWKWARD in figure_texts(html)[name] for name in ("curves", "confusion", "pca"))
    assert "<p>Grad-CAM</p>" in html


def test_the_page_opens_with_a_sentence_and_a_figure_then_warnings_then_the_answer(report):
    html = report[1]
    marks = ("from simulated data", "had the highest AUROC", "subjects auroc", "Failed members")
    places = [html.index(mark) for mark in (*marks, "95% paired", "<nav>", ">Comparison</h3>")]
    assert places == sorted(places)
    assert "<dt>auroc:</dt>" in html and "<dt>tar:</dt>" in html
    assert f"<strong>{escape(AWKWARD)}</strong>" in html


def test_every_metric_of_the_tables_has_its_paired_interval(report):
    folder, html = report
    (study,) = gather([folder])
    first = study.reference
    (other,) = (entry for entry in study.entries if entry is not first)
    for metric in first.metrics:
        gaps = first.scores(metric) - other.scores(metric)
        low, high = stats.t.interval(0.95, 5, gaps.mean(), stats.sem(gaps) + 1e-15)
        digits = 3 if abs(gaps.mean()) < 10 else 1
        assert not gaps.any() or f"({low:+.{digits}f} to {high:+.{digits}f})" in html, metric


@pytest.mark.parametrize(("protocol", "auroc"), [("open_set", 1.0), ("leave_class_out", 0.75)])
def test_draws_are_averaged_and_other_folds_pooled(tmp_path, protocol, auroc):
    """Each model separates perfectly, but on a scale of its own."""
    folds = [
        member(tmp_path, fold=fold, unknown=(5,), confidence=np.repeat([0.3, 0.3, 0.1], 40) + rise)
        for fold, rise in (("a", 0), ("b", 0.5))
    ]
    folder = run(tmp_path, {"m": folds}, settings={"m": {"protocol.name": protocol}})
    ((entry,),) = (study.described().entries for study in gather([folder]))
    table = results.read_results(results.write_results(folder))
    assert table.query("fold == 'all' and metric == 'auroc'")["value"].item() == auroc
    assert entry.scores("auroc").item() == auroc
    assert entry.curve("roc").mean() == pytest.approx(auroc, abs=0.01)
    html = section(lambda page, study: curves.recall_roc(page, study.entries), [folder])
    assert ("each draw" in html) == (protocol == "open_set")


def test_the_tables_agree_with_results_csv(report):
    folder, html = report
    table = results.read_results(results.write_results(folder))
    pooled = table.query("fold == 'all' and method == 'plain' and metric != 'failed'")
    for metric, rows in pooled.query("metric != 'simulated'").groupby("metric"):
        assert results.spread(rows["value"], "±") in html, metric


def test_accuracy_after_rejection_always_has_acceptance_beside_it(report):
    headers = re.findall("<thead>(.*?)</thead>", report[1])
    after = [one for one in headers if re.search("(accepted|target) accuracy|>err<", one)]
    assert len(after) == 6
    assert all(">acceptance<" in header for header in after)


def test_every_metric_is_in_the_manual(report):
    manual = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text(encoding="utf-8")
    for metric in results.read_results(results.write_results(report[0]))["metric"].unique():
        assert f"`{metric.replace(':novel', ':<label>')}`" in manual


def test_ranking_follows_validation_and_not_test(tmp_path):
    truth = np.repeat([0, 3, 5], 40)
    perfect = Scored(truth, truth, np.ones(120))
    members = {
        "best on test": [member(tmp_path, prediction=truth)],
        "best on validation": [member(tmp_path, validation=perfect)],
    }
    html = section(tables.ranking, [run(tmp_path, members)])
    assert html.index("best on validation") < html.index("best on test")


@pytest.mark.parametrize(
    ("rule", "target", "asked", "achieved"),
    [
        ("acceptance", 0.9, "accept 90%", "50.0% accepted"),
        ("error", 0.02, "at most 2% wrong", "33.3% wrong"),
        ("best_fit", 0.9, "best Fit", "Fit 0.750"),
    ],
)
def test_asked_is_shown_against_achieved(tmp_path, rule, target, asked, achieved):
    made = member(tmp_path, prediction=np.zeros(120, int), accepted=np.arange(120) < 60)
    settings = {"m": {"threshold.rule": rule, "threshold.target": target}}
    html = section(tables.operating_points, [run(tmp_path, {"m": [made]}, settings=settings)])
    assert f"<td>{asked}</td><td>{achieved}</td>" in html


def test_different_data_or_protocols_are_never_compared(tmp_path):
    def folder(name, settings, **options):
        return run(tmp_path / name, {"m": [member(tmp_path)]}, settings={"m": settings}, **options)

    studies = gather(
        [
            folder("a/run", {"data.path": "here"}, fingerprints=[[1, "x"], [2, "y"]]),
            folder("b/run", {"data.path": "moved"}, fingerprints=[[1, "x"]]),
            folder("c", {"protocol.name": "holdout"}),
            folder("d", {}, setup=dataclasses.replace(SETUP, name="grid")),
            folder("e", {"data.path": "here"}, fingerprints=[[1, "changed"]]),
            folder("f", {"data.path": "yours"}, fingerprints=[[3, "z"]]),
        ]
    )
    assert [len(study.entries) for study in studies] == [2, 1, 1, 1, 1]
    assert len({study.title for study in studies}) == 5
    assert [entry.name for entry in studies[0].entries] == ["a/run: m", "b/run: m"]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"draw": 1}, None),
        ({"subject": 2}, "different subjects"),
        ({"unknown": (5,)}, "different folds"),
        ({"repetition": np.full(120, 4)}, "different folds"),
    ],
)
def test_unequal_footing_is_flagged(tmp_path, change, warning):
    folder = run(tmp_path, {"a": [member(tmp_path)], "b": [member(tmp_path, **change)]})
    html = section(opening.cautions, [folder])
    assert warning in html if warning else not html
    assert "too few subjects" in section(tables.tests, [folder])


def test_no_sweep_is_drawn_when_more_than_the_number_differs(tmp_path):
    settings = {name: {"loss.name": name, "loss.weight": len(name)} for name in ("a", "bb")}
    folder = run(tmp_path, {name: [member(tmp_path)] for name in settings}, settings=settings)
    assert not section(curves.sweeps, [folder])


def test_a_flawless_model_without_outputs_and_a_failed_run_still_get_a_page(tmp_path):
    flawless = member(tmp_path, prediction=np.repeat([0, 3, 5], 40), outputs={})
    settings = {"lost": {"protocol.name": "holdout"}}
    members = {"m": [flawless], "lost": []}
    folder = run(tmp_path, members, settings=settings, failed=[("lost", 1, "a", 0)])
    html = write_report([folder], tmp_path / "both.html").read_text(encoding="utf-8")
    assert "needs both right and wrong decisions" in html
    assert "nothing to compare" in html
    assert not re.search(r">[^<]*\b(nan|simulated data)\b", html)
    assert (tmp_path / "both_figures" / "1_curves.pdf").is_file()


def test_a_report_does_not_overwrite_other_kinds_of_file(tmp_path):
    with pytest.raises(UserError, match=r"\.html"):
        write_report([run(tmp_path, {})], tmp_path / "results.csv")


def test_a_large_sweep_ranks_all_plots_each_setting_and_describes_only_some(tmp_path):
    grid = [(margin, name) for margin in range(9) for name in ("adam", "sgd")]
    settings = {f"v{n}": {"loss.margin": m, "train.optimiser": o} for n, (m, o) in enumerate(grid)}
    members = {name: [member(tmp_path, draw=n, outputs={})] for n, name in enumerate(settings)}
    folder = run(tmp_path, members, settings=settings)
    *leaders, _, last = (entry.name for entry in by_validation(gather([folder])[0].entries))
    html = write_report([folder], tmp_path / "report.html", [last]).read_text(encoding="utf-8")
    ranking, details = html.split(">The leading variants</h3>")
    assert all(f"<th>{name}</th>" in ranking for name in settings)
    assert set(re.findall(r"<th>(v\d+)</th>", details)) == {*leaders[:3], last}
    texts = figure_texts(html)
    assert "loss.margin" in texts["sweep 1"] and "sgd" in texts["sweep 2"]
    assert last in texts["confusion"].split() and leaders[3] not in texts["confusion"].split()
    with pytest.raises(UserError, match="Unknown method"):
        write_report([folder], tmp_path / "report.html", ["v99"])
