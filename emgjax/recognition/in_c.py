"""`step` as C, written from its jaxpr, so that no stage exists a second time."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._c.code import TYPES, Code, Unsupported, contiguous
from emgjax._c.memory import placed
from emgjax._c.translating import assign_together, translate
from emgjax._common.errors import UserError
from emgjax._common.files import local_path, replacing
from emgjax._common.reasons import REASONS
from emgjax.recognition.compiling import refuse_callbacks
from emgjax.recognition.pipeline import Pipeline, pipeline_of
from emgjax.recognition.stepping import first_state, step

_FIELDS = ("gesture", "accepted", "confidence", "intensity", "reason")
_HEADER = """\
/* A gesture recogniser from emgjax. Compile {stem}.c as C99 or later, without -ffast-math, and
   link the maths library.{simulated} */
#ifndef {P}_H
#define {P}_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {{
#endif

#define {P}_RATE {rate!r} /* samples a second */
#define {P}_CHANNELS {channels}
#define {P}_STRIDE {stride} /* samples that one step takes */
#define {P}_GESTURES {count}
#define {P}_REST {rest} /* the gesture that means holding still, or -1 */
/* In UTF-8, as in: const char *names[] = {P}_GESTURE_NAMES; */
#define {P}_GESTURE_NAMES {names}
#define {P}_REASON_NAMES {reasons}

/* All the memory of one stream of samples. Its contents are private. */
typedef struct {{
{memory}
}} {p}_state;

typedef struct {{
  int gesture;      /* an index into the names, or -1 for bad signal */
  int accepted;     /* act only if this is 1 */
  float confidence; /* from 0 to 1 */
  float intensity;  /* 0 at rest, and about 1 at the gesture's trained strength */
  int reason;       /* 0, or why the signal is bad: an index into the reasons' names */
}} {p}_decision;

/* Begins a recording. */
void {p}_start({p}_state *state);

/* Takes {P}_STRIDE x {P}_CHANNELS unfiltered values, a sample after another, in the
   unit of the training recordings. Give NAN for a value that is missing. */
void {p}_step({p}_state *state, const float *samples, {p}_decision *decision);

#ifdef __cplusplus
}}
#endif

#endif
"""
_SOURCE = """\
/* Written by emgjax from the recogniser's step. {stem}.h says how to call it. */
#include <math.h>

#include "{stem}.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NaN marks a gap in the signal, so compile this file without -ffast-math."
#endif

{definitions}

void {p}_start({p}_state *s) {{
{start}
}}

void {p}_step({p}_state *s, const float *samples, {p}_decision *decision) {{
{step}
}}
"""


def to_c(
    pipeline: Pipeline,
    out: str | Path,
    *,
    prefix: str = "emgjax",
    names: Sequence[object] | None = None,
) -> tuple[Path, Path]:
    """Writes the whole recogniser as NAME.c and NAME.h, and returns the two files.

    The C99 needs only the maths library. It has no heap, and no state outside the caller's struct.

    Args:
        pipeline: one without `callbacks`, or a `Recogniser`.
        out: NAME.c.
        prefix: of every name in the header. Recognisers that are linked together need their own.
        names: of the classes. By default a recogniser's gestures, or else the class indices.

    >>> import tempfile, numpy as np
    >>> from emgjax import classifiers, recognition, signal, training
    >>> lda = classifiers.fit_lda(np.array([[1.0], [1.2], [3.0], [3.2]]), np.array([0, 0, 1, 1]))
    >>> parts = training.Direct("lda"), {"params": lda}, "distance_ratio", {}, [0.5, 0.5]
    >>> setup = signal.Setup("mine", 200, (1, 1), prefiltered=True)
    >>> pipeline = recognition.Pipeline(setup, *parts, inputs="mav")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source, header = recognition.to_c(pipeline, f"{folder}/hand.c", prefix="hand")
    ...     "#define HAND_STRIDE 10" in header.read_text()
    True
    """
    labels = getattr(pipeline, "gestures", None)
    pipeline = pipeline_of(pipeline)
    count = len(pipeline.thresholds)
    if names is None:
        names = [pipeline.setup.gestures.get(g, g) for g in labels] if labels else range(count)
    source = local_path(out)
    _check(source, prefix, len(names), count)
    refuse_callbacks(pipeline)
    try:
        parts = _translated(pipeline)
    except Unsupported as lack:
        raise UserError(
            f"{pipeline} cannot be written as C, because it needs {lack}. docs/live.md lists the "
            "parts that can."
        ) from None
    parts |= {
        "stem": source.stem,
        "p": prefix,
        "P": prefix.upper(),
        "simulated": " It was trained on simulated data." * pipeline.setup.simulated,
        "rate": float(pipeline.setup.rate),
        "channels": pipeline.channels,
        "stride": pipeline.stride,
        "count": count,
        "rest": "(-1)" if pipeline.rest is None else pipeline.rest,
        "names": _texts(names),
        "reasons": _texts(REASONS),
    }
    files = source, source.with_suffix(".h")
    for file, template in zip(files, (_SOURCE, _HEADER), strict=True):
        with replacing(file) as scratch:
            scratch.write_text(template.format(**parts), "ascii")
    return files


def _check(source: Path, prefix: str, names: int, classes: int) -> None:
    if not re.fullmatch(r"[\w. +-]+\.c", source.name, re.ASCII):
        raise UserError(f"Name the C file with plain letters, as in hand.c, not {source.name!r}.")
    if not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        raise UserError(f"The prefix must be a name in C, such as left_hand, not {prefix!r}.")
    if names != classes:
        raise UserError(f"This pipeline needs {classes} names, not {names}.")


def _translated(pipeline: Pipeline) -> dict[str, Any]:
    def decide(state: Any, samples: Any) -> tuple[Any, ...]:
        following, out = step(pipeline, state, samples)
        return following, [getattr(out, name) for name in _FIELDS]

    first = first_state(pipeline, watching=False)
    shape = pipeline.stride, pipeline.channels
    code = Code()
    with jax.enable_x64(False):
        program = jax.make_jaxpr(decide)(first, np.zeros(shape, np.float32))
        state = [code.copy(code.constant(leaf)) for leaf in jax.tree.leaves(first)]
        starting = len(code.statements)
        samples = contiguous(shape, "f", lambda place: f"samples[{place}]")
        results = translate(code, program, [*state, samples])
    for name, value in zip(_FIELDS, results[len(state) :], strict=True):
        code.say(f"decision->{name} = {value.at(())};")
    assign_together(code, state, results[: len(state)])
    statements, room = placed(code, lasting=range(len(state)))
    return {
        "definitions": code.defined(statements),
        "start": "\n".join(statements[:starting]),
        "step": "\n".join(statements[starting:]),
        "memory": "\n".join(f"  {TYPES[kind]} {kind}[{size}];" for kind, size in room.items()),
    }


def _texts(names: Sequence[object]) -> str:
    """As C strings. Whatever a name holds, it stays text: all but plain letters are escaped."""

    def text(name: object) -> str:
        data = str(name).encode("utf-8", "backslashreplace")
        return re.sub(rb"[^\w .+-]", lambda byte: b"\\%03o" % ord(byte[0]), data).decode()

    return "{" + ", ".join(f'"{text(name)}"' for name in names) + "}"
