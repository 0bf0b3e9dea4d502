"""What a recogniser makes of many windows at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.embeddings import gesture_names, writer
from emgjax._common.errors import UserError, log_warning
from emgjax._common.recording import name_array
from emgjax.live.contents import Contents
from emgjax.recognition import REASONS, judge_recording, judge_windows


@dataclass(frozen=True, eq=False)
class Classified:
    """What `Recogniser.classify` gives. Each array has a row per window.

    Attributes:
        time: of the window's end, in seconds since the first sample. NaN for ready-cut windows.
        prediction: the likeliest gesture, by your own label.
        confidence: from 0 to 1.
        accepted: whether to act.
        reason: why the signal is bad, as in `Decision`, or "" if it is not. For bad signal the
            confidence is 0, and the prediction, embedding and logits mean nothing.
        channel: the one at fault, or -1.
        embedding: (windows, width) float32.
        logits: (windows, trained gestures), or None if the model has none.
        simulated: whether the model was trained on simulated data.
        intensity: as in `Decision`.
    """

    time: np.ndarray
    prediction: np.ndarray
    confidence: np.ndarray
    accepted: np.ndarray
    reason: np.ndarray
    channel: np.ndarray
    embedding: np.ndarray
    logits: np.ndarray | None
    simulated: bool
    _names: Mapping[str, Any] = field(default_factory=dict, repr=False)
    intensity: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def usable(self) -> np.ndarray:
        """Whether each window is free of bad signal."""
        return self.reason == ""

    def export(self, out: str | Path) -> list[Path]:
        """Writes the usable windows as .npz, .csv, .mat or .tsv, and returns the files."""
        write = writer(Path(out))
        usable = self.usable
        if not usable.any():
            raise UserError(f"None of the {len(usable)} windows is usable, so nothing is written.")
        if not usable.all():
            log_warning(
                f"{np.sum(~usable)} of {len(usable)} windows hold bad signal or are quiescent, and "
                "are left out."
            )
        names = ("prediction", "confidence", "accepted", "time")
        columns = {name: getattr(self, name)[usable] for name in names}
        columns["simulated"] = np.full(usable.sum(), self.simulated)
        gestures = self._names.get("gestures", {})
        columns["prediction_name"] = gesture_names(columns["prediction"], gestures)
        columns["method"] = np.full(usable.sum(), self._names.get("method", ""))
        return write(Path(out), self.embedding[usable], columns)


def classify(contents: Contents, signal: ArrayLike, *, filtered: bool) -> Classified:
    """As `Recogniser.classify`."""
    pipeline = contents.pipeline
    if np.ndim(signal) == 3:
        out = judge_windows(pipeline, signal, filtered=filtered)
        time = np.full(len(out.gesture), np.nan)
    elif filtered:
        raise UserError("`filtered` is for ready-cut windows. Give a recording unfiltered.")
    else:
        time, out = judge_recording(pipeline, signal)
    index = np.where(out.gesture >= 0, out.gesture, out.likeliest)
    return Classified(
        time=time,
        prediction=name_array(list(contents.classes))[index],
        confidence=out.confidence,
        accepted=out.accepted,
        reason=np.array(REASONS)[out.reason],
        channel=out.channel,
        embedding=out.embedding.astype(np.float32),
        logits=None if out.logits is None else out.logits.astype(np.float32),
        simulated=pipeline.setup.simulated,
        _names={"gestures": pipeline.setup.gestures, "method": contents.settings["name"]},
        intensity=out.intensity,
    )
