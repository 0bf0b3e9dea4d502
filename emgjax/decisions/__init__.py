"""Decisions over time: from each window's class and confidence to what is acted on.

A rule is a pure, causal step, the same offline and live:

    rule(state, window, *, settings) -> (state, gesture, confidence, accepted)

`state` is None at the start of a recording, and after that whatever the rule last returned.
`gesture` is a class index, or -1 for none. Any such function will do as a rule of your own.
"""

from emgjax.decisions._accumulate import accumulate
from emgjax.decisions._apply import decide, decide_all
from emgjax.decisions._base import Window
from emgjax.decisions._budget import threshold_for_budget
from emgjax.decisions._latch import latch
from emgjax.decisions._simple import threshold, vote

__all__ = [
    "Window",
    "accumulate",
    "decide",
    "decide_all",
    "latch",
    "threshold",
    "threshold_for_budget",
    "vote",
]

# isort: split
# What a recogniser and a run share. These names are not public, and may change.
from emgjax.decisions._acting import Judged, act, operating_point
