"""The fastest linear release that holds the cap."""

import math

from epiplan.policies.release.baseline import Baseline
from epiplan.policies.release.gradual import GradualRule, Peak, follow

SLOWEST = 1e-4  # a day: some 27 years to release everyone


def fastest_rate(baseline: Baseline, delay: int, after_peak: Peak) -> float | None:
    """Return the rate to four digits, rounded down, or None if even the slowest fails."""

    def holds(rate: float) -> bool:
        return follow(baseline, GradualRule("linear", rate, delay, after_peak)).holds_cap

    # Coming down in short steps finds the fastest range that holds even where a change of season splits the range.
    low = high = 1.0
    while not holds(low):
        low, high = float(f"{low / 1.25:.4g}"), low
        if low < SLOWEST:
            return None
    while (middle := float(f"{math.sqrt(low * high):.4g}")) not in (low, high):
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
