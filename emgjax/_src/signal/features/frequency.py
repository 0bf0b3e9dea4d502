"""Frequency information (FI)."""

import numpy as np

from emgjax._src.signal.features import spectrum
from emgjax._src.signal.features.traces import (
    Traces,
    difference,
    magnitude,
    ratio,
    row_count,
    shared,
)


def frequency_ratio(traces: Traces) -> np.ndarray:
    """The power in 15-45 Hz over that in 95-500 Hz."""
    share = spectrum.power_share(traces)
    low, high = spectrum.band(traces, 15, 45), spectrum.band(traces, 95, 500)
    return share[:, low].sum(1) / share[:, high].sum(1)


def median_frequency(traces: Traces) -> np.ndarray:
    """The first f_j at which the cumulative power exceeds half the total."""
    cumulative = spectrum.power(traces).cumsum(1)
    return spectrum.frequencies(traces)[(cumulative > cumulative[:, -1:] / 2).argmax(1)]


@shared
def mean_frequency(traces: Traces) -> np.ndarray:
    """sum P_j f_j / sum P_j."""
    return ratio(spectrum.moment(traces, 1), spectrum.total_power(traces))


def _neighbour_products(traces: Traces) -> np.ndarray:
    """x_i x_{i+1}, (rows, N), in one pass over the block. The last column spans two rows."""
    flat = traces.samples.reshape(-1)
    products = np.empty_like(flat)
    np.multiply(flat[:-1], flat[1:], out=products[:-1])
    products[-1] = 0
    return products.reshape(traces.samples.shape)


def slope_sign_changes(traces: Traces) -> np.ndarray:
    """The count of (x_i - x_{i-1})(x_i - x_{i+1}) >= threshold."""
    turns = _neighbour_products(difference(traces)) <= -traces.thresholds.ssc_threshold
    return row_count(turns[:, :-1])


def zero_crossings(traces: Traces) -> np.ndarray:
    """The count of x_i x_{i+1} < 0 with |d_i| >= threshold."""
    crossings = (_neighbour_products(traces) < 0)[:, :-1]
    if traces.thresholds.zc_threshold:
        crossings &= magnitude(difference(traces)) >= traces.thresholds.zc_threshold
    return row_count(crossings)
