"""What a caller asks of a sample, and how many ids that takes."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """What the caller asks of patterns mined from a sample."""

    error: float
    risk: float  # one minus the confidence
    all_at_once: bool  # whether the risk is for all bounds together, or for each one
    seed: int


def hoeffding_size(error: float, risk: float) -> int:
    """The sample size at which a support is over `error` off with at most `risk` (Theorem 1)."""
    return math.ceil(min(math.log(2 / risk) / 2 / error / error, 2.0**62))
