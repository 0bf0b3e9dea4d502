"""How strongly a gesture is made, for proportional control."""

import math
from typing import Any

from emgjax._common.arrays import namespace, plain, scan, select
from emgjax.adaptation._reference import amplitudes
from emgjax.recognition.pipeline import Pipeline

_SMOOTHING_MS = 150.0


def intensity(
    pipeline: Pipeline, last: Any, windows: Any, gesture: Any, begins: Any
) -> tuple[Any, Any]:
    """The last of these windows' intensities, and all of them. `last` is that of the window before.

    With a the window's amplitude on each electrode, g its gesture's in training and r that of rest,
    it is (a - r) . (g - r) / |g - r|^2, and at least 0. So the gesture's own electrodes count most.
    It is smoothed over 150 ms, and drops to 0 at once at rest and for bad signal.

    Args:
        windows: (windows, channels, samples), filtered and as the armband sat in training.
        gesture: (windows,) class indices, or -1 for bad signal.
    """
    xp = namespace(windows, gesture, last)
    moving = (gesture >= 0) & (gesture != (-1 if pipeline.rest is None else pipeline.rest))
    if not pipeline.reference:
        return last, xp.where(moving, 1.0, 0.0)
    trained = xp.asarray(amplitudes(pipeline.reference))
    rest = 0 if pipeline.rest is None else trained[pipeline.rest]
    direction = (trained - rest)[xp.maximum(gesture, 0)]
    power = xp.vecdot(windows, windows) / windows.shape[2]
    if not pipeline.setup.envelope:
        power = xp.maximum(power - windows.mean(2) ** 2, 0)
    along = xp.vecdot(xp.sqrt(power) - rest, direction)
    unsmoothed = xp.maximum(along / xp.maximum(xp.vecdot(direction, direction), 1e-37), 0)
    pace = 1 - math.exp(-pipeline.stride_ms / _SMOOTHING_MS)

    def smooth(last: Any, now: Any, moving: Any, begins: Any) -> tuple[Any, tuple[Any]]:
        value = select(moving, select(begins, now, last + pace * (now - last)), 0.0)
        return value, (value,)

    last, (values,) = scan(smooth, plain(last), unsmoothed, moving, begins)
    return last, values
