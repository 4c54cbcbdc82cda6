"""A release problem under many draws of its uncertain parameters, all held to the one absolute cap."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiplan.models.simulation import State, stream
from epiplan.policies.release.baseline import CAPPED, WATCHED_DAYS, Baseline

Array = NDArray[np.float64]
_ROUNDING = 1e-9  # people


class Draws:
    """Each draw has its own lockdown day and its own number of sheltered people.

    A schedule holds in a draw if the cap is never passed from the first release on, nor by a second wave before it. A
    draw that is still undecided ten years after the last release counts as a failure, as does one whose rates are too
    fast for a daily step.
    """

    def __init__(self, baseline: Baseline, values: Mapping[str, Array]) -> None:
        core = baseline.core
        self.baseline = baseline
        self.size = len(next(iter(values.values())))
        self.values = {name: column for name, column in values.items() if name in (*core.parameters, *core.states)}
        self.sheltered = np.zeros(self.size)  # filled in as a run reaches each draw's lockdown
        self.too_fast = np.zeros(self.size, dtype=bool)  # and as it empties more of a compartment than there is

    def run(self, days: Sequence[int]) -> Iterator[State]:
        """Yield every draw's state, day by day, under a schedule."""
        problem = self.baseline.problem
        lockdown, locked = problem.lockdown, np.zeros(self.size, dtype=bool)
        self.sheltered, self.too_fast = np.zeros(self.size), np.zeros(self.size, dtype=bool)
        people = self.baseline.core.compartments

        def move(day: int, state: Mapping[str, Any]) -> dict[str, Any]:
            inside = lockdown.sheltered == "inside"
            now = ~locked & (state[self.baseline.infected] >= lockdown.trigger if inside else True)
            joining = now * state[lockdown.susceptible] * lockdown.fraction / (1 if inside else 1 - lockdown.fraction)
            locked[now] = True
            self.sheltered = self.sheltered + joining
            share = sum(batch.share for batch, own in zip(problem.batches, days, strict=False) if own == day)
            added = {name: np.maximum(-state[name], 0) for name in people if np.min(state[name]) < 0}
            for shortfall in added.values():
                self.too_fast = self.too_fast | (shortfall > _ROUNDING)
            moved = share * self.sheltered - inside * joining
            return added | {lockdown.susceptible: added.get(lockdown.susceptible, 0) + moved}

        for state in stream(self.baseline.core, values=self.values, jump=move):
            yield tuple(np.broadcast_to(part, self.size) for part in state)

    def in_order(self, day: int, state: State) -> NDArray[np.bool_]:
        """Say which draws are under the cap, with no negative people."""
        fine = state[CAPPED] <= self.baseline.cap_on(day)
        for people in state[: len(self.baseline.core.compartments)]:
            fine = fine & (people >= -_ROUNDING)
        return fine

    def second_waves(self, until: int) -> NDArray[np.int_]:
        """Return the day on which each draw, with no release, comes back over the cap after its peak so far."""
        peak, met = np.zeros(self.size), np.zeros(self.size, dtype=bool)
        returns = np.full(self.size, until + 1)
        for day, state in enumerate(islice(self.run(()), until + 1)):
            level = state[CAPPED]
            higher = level > peak
            peak, returns = np.maximum(peak, level), np.where(higher, until + 1, returns)
            under = level <= self.baseline.cap_on(day)
            met = (met & ~higher) | under
            returns = np.where(met & ~under, np.minimum(returns, day), returns)
        return returns

    def judge(self, days: Sequence[int]) -> NDArray[np.bool_]:
        """Simulate from day 0, and say in which draws the schedule holds."""
        baseline, first, last = self.baseline, min(days), max(days)
        held = self.second_waves(first) > first
        decided = np.zeros(self.size, dtype=bool)
        for day, (before, after) in enumerate(islice(pairwise(self.run(days)), self.last_watched(last) + 1)):
            if day >= first:
                held &= before[CAPPED] <= baseline.cap_on(day)
            if day >= last:
                decided |= ~held | baseline.is_over(day, before, after)
                if decided.all():
                    break
        return held & decided & ~self.too_fast

    def last_watched(self, last_release: int) -> int:
        baseline = self.baseline
        return max(last_release, baseline.steady_from) + WATCHED_DAYS if baseline.waves else baseline.watch_until

    def quantiles(self, days: Sequence[int], until: int, levels: Sequence[float]) -> Array:
        """Return quantiles of the capped compartment, one row for each level."""
        return np.array([np.quantile(state[CAPPED], levels) for state in islice(self.run(days), until + 1)]).T
