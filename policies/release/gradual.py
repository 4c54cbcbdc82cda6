"""Gradual release: some of the sheltered go every day, at a fixed rate or as herd immunity leaves room."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from epiplan.checks import check_choice, check_number
from epiplan.errors import InputError
from epiplan.models.model import MAX_DAYS
from epiplan.models.simulation import Run, stream
from epiplan.policies.release.baseline import CAPPED, SUSCEPTIBLE, Baseline
from epiplan.policies.release.verdict import movements

Policy = Literal["linear", "adaptive"]
Peak = Literal["active", "new-cases"]


@dataclass(frozen=True)
class GradualRule:
    """`speed` is the linear policy's rate or the adaptive policy's factor. It starts `delay` days after a peak."""

    policy: Policy
    speed: float
    delay: int = 14
    after_peak: Peak = "active"

    def __post_init__(self) -> None:
        check_choice("policy", self.policy, ("linear", "adaptive"))
        check_choice("after_peak", self.after_peak, ("active", "new-cases"))
        name, most = ("rate", 1) if self.policy == "linear" else ("factor", 100)
        check_number(name, self.speed, least=0, most=most)
        check_number("delay", self.delay, least=0, most=MAX_DAYS // 4, whole=True)

    def start_day(self, baseline: Baseline) -> int:
        peak_day = baseline.peak_day
        if self.after_peak == "new-cases":
            states = [baseline.state_on(day) for day in range(max(peak_day, 1))]
            infections = [
                state[SUSCEPTIBLE] - baseline.next_day(state, baseline.parameters_on(day))[SUSCEPTIBLE]
                for day, state in enumerate(states)
            ]
            peak_day = int(np.argmax(infections)) + 1
        return max(peak_day + int(self.delay), baseline.lockdown_day, baseline.problem.earliest or 0)


@dataclass(frozen=True, eq=False)
class GradualRun:
    """`end_day` is None if people are still sheltering after a hundred years."""

    run: Run
    sheltered: NDArray[np.float64]
    start_day: int
    end_day: int | None
    highest: float
    holds_cap: bool

    @property
    def person_days(self) -> float | None:
        return None if self.end_day is None else float(self.sheltered.sum())


def follow(baseline: Baseline, rule: GradualRule) -> GradualRun:
    """Simulate a rule with the whole shared model until everyone is out and the last wave has passed."""
    model, pool = baseline.problem.model, baseline.problem.lockdown.susceptible
    if rule.policy == "adaptive" and not (baseline.waves and all(step.herd for step in baseline.waves.values())):
        raise InputError("the adaptive policy needs a herd threshold, which this model does not have. Use linear.")
    start, lockdown = rule.start_day(baseline), movements(baseline, ())
    waiting: list[float] = []

    def move(day: int, state: Mapping[str, Any]) -> dict[str, float]:
        left = baseline.sheltered if day == baseline.lockdown_day else waiting[-1] if waiting else 0.0
        leaving = lockdown.get(day, {}).get(pool, 0.0)
        freed = _wanted(baseline, rule, day, state[pool] + leaving) if day >= start else 0.0
        freed = left if freed >= left - 1e-9 * baseline.sheltered else freed
        waiting.append(left - freed)
        return {pool: freed + leaving}

    positions = [model.states.index(name) for name in baseline.core.states]
    states, last = [], MAX_DAYS
    for day, state in enumerate(stream(model, jump=move)):
        states.append(state)
        if last == MAX_DAYS and day > start and not waiting[day - 1]:
            before, after = ([row[position] for position in positions] for row in states[-2:])
            if baseline.is_over(day - 1, before, after):
                last = min(day + max(30, day // 4), MAX_DAYS - 1)
        if day >= last:
            break
    run = Run(model, np.arange(len(states), dtype=float), np.array(states, dtype=float))
    levels = run.states[start:, positions[CAPPED]]
    end = next((day for day in range(start, len(waiting)) if not waiting[day]), None)
    over = levels > [baseline.cap_on(day) for day in range(start, len(states))]
    # A release may begin above the cap, as the paper's do, if infections only fall until they are under it.
    holds = not np.any(over[1:] & ((levels[1:] > levels[:-1]) | ~over[:-1]))
    return GradualRun(run, np.array(waiting), start, end, float(levels.max()), holds)


def _wanted(baseline: Baseline, rule: GradualRule, day: int, susceptible: float) -> float:
    step = baseline.wave_on(day)
    if rule.policy == "adaptive" and step and step.herd:
        return rule.speed * max(0.0, step.herd.rho - susceptible)
    return rule.speed * baseline.sheltered
