"""A whole recogniser as a pure step: unfiltered samples in, decisions out.

    samples -> filter -> window -> guard -> undo turn -> inputs -> model -> scorer -> rule

A `Pipeline` holds the parts and their arrays. `calibrate` makes one from a trained member, and
`adapt`, `enrol` and `adjust` make one from another. `step` takes one stride of samples, and
`replay` a whole signal. Both work under `jax.jit`, `jax.vmap` and `jax.export`. Outside those they
run in NumPy, and compile only a network and the rule's loop. `export` and `to_c` take the step out
of Python.
"""

from emgjax._common.reasons import REASONS
from emgjax.recognition.adapting import adapt
from emgjax.recognition.compiling import export
from emgjax.recognition.enrolling import enrol
from emgjax.recognition.fitting import adjust, calibrate
from emgjax.recognition.in_c import to_c
from emgjax.recognition.judging import Output
from emgjax.recognition.pipeline import Pipeline
from emgjax.recognition.stepping import replay, start, step

__all__ = [
    "REASONS",
    "Output",
    "Pipeline",
    "adapt",
    "adjust",
    "calibrate",
    "enrol",
    "export",
    "replay",
    "start",
    "step",
    "to_c",
]

# isort: split
# What the runner and `Recogniser` build on. These names are not public, and may change.
from emgjax.recognition.adapting import Wearing, begin_adapting, finish_adapting, kind_for, tunes
from emgjax.recognition.classes import can_move
from emgjax.recognition.compiling import Stream, export_model
from emgjax.recognition.examples import UnusableSignal, as_recordings
from emgjax.recognition.fitting import cut_rows, describe_signal, fit_screening
from emgjax.recognition.pipeline import Calibration
from emgjax.recognition.rehearsal import rehearsal_of
from emgjax.recognition.screening import (
    Screened,
    inputs_of,
    screen_pieces,
    unguarded,
    usable_inputs,
)
from emgjax.recognition.stacks import Embedding, Stack
from emgjax.recognition.stepping import judge_recording, judge_windows
from emgjax.recognition.tuning import check_tuning
