"""The report from top to bottom."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from emgjax._common.errors import UserError, look_up
from emgjax._common.files import replacing
from emgjax.config.labels import ByMethod
from emgjax.report import curves, decisions, opening, sequences, spaces, tables, use, wearing
from emgjax.report.page import Page, document
from emgjax.report.studies import LEADING, Study, gather, run_names

if TYPE_CHECKING:
    from emgjax.experiment.folder.reader import RunFolder

# Figures are bounded, since a report ends every run.
_MOST_SCORER_PANELS = 8
_MOST_METHOD_PANELS = 5


def write_report(folders: Sequence[RunFolder], out: Path, methods: Sequence[str] = ()) -> Path:
    """Writes one self-contained page for these runs, and its figures as PDF files beside it.

    The figures go in `figures/` if `out` is `report.html`, and otherwise in `<stem>_figures/`.
    `methods` are described as fully as the leading ones.
    """
    out = Path(out)
    if not folders:
        raise UserError("A report needs at least one run folder.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"The report is a web page, so its name must end in .html, unlike {out}.")
    folders = list({folder.path.resolve(): folder for folder in folders}.values())
    figures = out.with_name("figures" if out.name == "report.html" else f"{out.stem}_figures")
    records = ByMethod({name: m for folder in folders for name, m in folder.methods.items()})
    requested = {look_up("method", name, records).name for name in methods}
    studies = gather(folders)
    names = run_names(folders)

    glances = list[Page]()
    answers = list[Page]()
    pages = list[Page]()
    for number, study in enumerate(studies, 1):
        prefix = f"{number}_" if len(studies) > 1 else ""
        for part in (glances, answers, pages):
            part.append(Page(figures, simulated=study.setup.simulated, prefix=prefix))
        opening.at_a_glance(glances[-1], study)
        opening.cautions(answers[-1], study)
        opening.sentences(answers[-1], study)
        opening.others_by_subject(answers[-1], study)
        _describe(pages[-1], study, requested, share=len(studies))
    pages.append(Page(figures, prefix="runs_"))
    _close(pages[-1], dict(zip(names, folders, strict=True)))

    top = Page(figures)
    if simulated := [study.title for study in studies if study.setup.simulated]:
        which = "These results" if len(simulated) == len(studies) else "Sections so marked"
        top.warning(f"{which} come from simulated data, and say nothing of real recordings.")
    titles = [f'<h2 class="answer">{escape(study.title)}</h2>' for study in studies]
    cards = (
        f"<section>{title}{page.html}</section>"
        for title, page in zip(titles, glances, strict=True)
    )
    top.include(f'<div class="glance">{"".join(cards)}</div>')
    if len(studies) > 1:
        top.text("Each data set and protocol has its own section. Nothing is compared across them.")
    for title, page in zip(titles, answers, strict=True):
        top.include(title * (len(studies) > 1) + page.html)
    links = "\n".join(
        f'<a class="h{level}" href="#{anchor}">{escape(text)}</a>'
        for page in pages
        for level, anchor, text in page.headings
    )
    top.include(f"<nav>{links}</nav>")
    title = f"emgjax report: {', '.join(names)}{' (simulated)' if simulated else ''}"
    with replacing(out) as scratch:
        body = "\n".join(page.html for page in (top, *pages))
        scratch.write_text(document(title, body), encoding="utf-8")
    return out


def _describe(page: Page, whole: Study, requested: set[str], share: int) -> None:
    """One study's section. It has 1 / `share` of the room for panels."""
    page.heading(whole.title, level=2)
    study = whole.described(requested)
    if whole.large:
        tables.ranking(page, whole)
        curves.sweeps(page, whole)
        page.heading("The leading variants")
        page.text(
            f"Of {len(whole.methods)} variants, the rest of this section describes the {LEADING} "
            f"that lead on validation data{', and those that you asked for' * bool(requested)}. "
            "results.csv has every metric of all. For the details of any other, run `emgjax "
            "report RUN --method=NAME`."
        )
    if study.entries:
        tables.comparison(page, study)
        tables.tests(page, study)
        if not whole.large:
            tables.ranking(page, study)
            curves.sweeps(page, study)
        tables.operating_points(page, study)
        use.mistakes_and_delay(page, study.best(curves.MOST_LINES))
        worn = study.best(max(_MOST_METHOD_PANELS // share, 2), own=True)
        wearing.trade_off(page, study, worn)
        wearing.actions(page, study, worn)
        use.sessions(page, study, study.best(max(_MOST_SCORER_PANELS // share, 2)))
        _illustrate(page, study, share)
    tables.provenance(page, study)


def _illustrate(page: Page, study: Study, share: int) -> None:
    lines = study.best(curves.MOST_LINES)
    scorers = study.best(max(_MOST_SCORER_PANELS // share, 2))
    methods = study.best(max(_MOST_METHOD_PANELS // share, 2), own=True)

    page.heading("Confidence")
    if len(scorers) < len(study.entries) or len(methods) < sum(e.own for e in study.entries):
        page.text(
            "The tables hold every row. Figures show only the best on validation data: "
            f"{len(lines)} as lines, {len(scorers)} as panels of confidence, and {len(methods)} "
            "in the other panels."
        )
    curves.trade_offs(page, lines)
    curves.histograms(page, scorers)
    curves.thresholds(page, scorers)
    curves.fit_compared(page, lines)

    if study.has("unknown_rejection"):
        page.heading("Unknown gestures")
        tables.novel_motions(page, study)
        curves.recall_roc(page, lines)
        spaces.activations(page, methods)
        decisions.branch_agreement(page, study, methods)

    page.heading("Decisions")
    decisions.confusion(page, study, methods)
    # Methods side by side on one sequence are the point of a test with transitions.
    compared = (
        study.best(_MOST_METHOD_PANELS, own=True) if study.has("steady_accuracy") else methods
    )
    sequences.timeline(page, study, compared)
    sequences.matched_rejection(page, study, compared)

    if any(entry.example.output("sample_test") is not None for entry in methods):
        page.heading("Feature space")
        spaces.principal_components(page, study, methods)
        spaces.t_sne(page, study, methods)
        spaces.centroid_distances(page, study, methods)
    curves.training(page, study, methods)


def _close(page: Page, runs: dict[str, RunFolder]) -> None:
    for name, folder in runs.items():
        if (fragment := folder.path / "interpret" / "section.html").is_file():
            page.heading(f"Interpretation of {name}", level=2)
            page.include(fragment.read_text(encoding="utf-8", errors="replace"))
    page.heading("Software", level=2)
    rows = [
        (name, ", ".join(f"{package} {version}" for package, version in folder.versions.items()))
        for name, folder in runs.items()
    ]
    page.table(("run", "versions"), rows, prose=True)
    page.text(f"Every figure is also a PDF file in the folder {page.figures.name}.")
