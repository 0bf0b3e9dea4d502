"""A member's input normaliser, fitted on its training windows alone."""

import numpy as np

from emgjax._src.errors import look_up

# Whether the mean is subtracted, and the axes of (windows, rows, columns, depth) that share a scale.
KINDS: dict[str, tuple[bool, tuple[int, ...]]] = {
    "scale": (False, (0, 1, 2, 3)),
    "channel": (False, (0, 3)),
    "center": (True, (0, 1, 2, 3)),
    "feature": (True, (0,)),
}


def fit_normaliser(inputs: np.ndarray, kind: str) -> dict[str, np.ndarray]:
    """`shift` and `gain`, each of one input's shape, for `(x - shift) * gain`.

    Values that never vary, such as a flat channel's, get a gain of 0: nothing was learned of them.
    """
    centred, axes = look_up("inputs.normalise", kind, KINDS)
    mean = inputs.mean(0, dtype=np.float64)
    shift = (mean if centred else np.zeros_like(mean)).astype(np.float32)
    spread = np.sqrt(np.square(inputs - shift, dtype=np.float64).mean(axes, keepdims=True))[0]
    # A flat channel leaves the filters as rounding noise, far below the other electrodes.
    varies = spread > 1e-7 * np.median(spread, axis=(0, 1), keepdims=True) + 1e-30
    gain = np.where(varies, 1 / np.where(varies, spread, 1), 0)
    return {"shift": shift, "gain": np.broadcast_to(gain, shift.shape).astype(np.float32)}
