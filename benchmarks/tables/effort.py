"""`Decision.intensity` against the effort that a person was asked for."""

import numpy as np
import scipy.stats
from tables.lab import markdown

import emgjax

PATTERN = "S{subject}/S*_{session}P_C{label}_R{repetition}.csv"
EFFORTS = (20, 50, 80)
SETTLED_SECONDS = 0.5


def effort(lab):
    """`everyday` trains on the first take at 50%, and the second stands for that effort."""
    source = {
        "name": "folder",
        "path": str(lab.folder / "effort"),
        "pattern": PATTERN,
        "rate": 1000,
    }
    recordings = emgjax.load_dataset(**source).read(1)
    first = min(r.segments[0].repetition for r in recordings if r.session == 50)
    trained = [r for r in recordings if (r.session, r.segments[0].repetition) == (50, first)]
    data = emgjax.dataset_from_recordings(trained, rate=1000, rest=1)
    config = emgjax.get_config("everyday", {"data.blocks": 4, "adapt.name": "none"})
    run = emgjax.run(config, lab.workdir / "effort", data=data, report=False)
    recogniser = run.recogniser(refit=True)

    decided = {
        (r.segments[0].label, r.session): recogniser.classify(r.signal)
        for r in recordings
        if not any(r is take for take in trained)
    }
    rows = []
    for movement in range(2, 8):
        takes = [decided[movement, level] for level in EFFORTS]
        levels = [take.intensity[take.time > SETTLED_SECONDS] for take in takes]
        asked = np.repeat(EFFORTS, list(map(len, levels)))
        rank = scipy.stats.spearmanr(asked, np.concatenate(levels)).statistic
        figures = *map(np.median, levels), rank
        rows.append((movement, *(f"{figure:.2f}" for figure in figures)))
    medians = (f"intensity at {level}%" for level in EFFORTS)
    return markdown(("movement", *medians, "rank correlation"), rows)


TABLES = (effort,)
