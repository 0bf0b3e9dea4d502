"""The same functions as `plain`, tuned for XLA on a CPU. Nothing here reaches an accelerator."""

from emgjax._kernels.cpu.convolution import convolve
from emgjax._kernels.cpu.lstm import running_sum, through_time
from emgjax._kernels.cpu.mining import to_negatives
from emgjax._kernels.cpu.norm import normalise
from emgjax._kernels.cpu.products import product, time_average

__all__ = [
    "convolve",
    "normalise",
    "product",
    "running_sum",
    "through_time",
    "time_average",
    "to_negatives",
]
