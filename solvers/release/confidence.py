"""The earliest schedule that holds the cap in a stated share of the parameter draws."""

import dataclasses
import functools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiplan.checks import check_number
from epiplan.errors import InputError, SolverError
from epiplan.models.simulation import State
from epiplan.models.uncertainty import Uncertainty, wilson_interval
from epiplan.output.content import Band, Line
from epiplan.output.text import plural
from epiplan.policies.release.baseline import CAPPED, SUSCEPTIBLE
from epiplan.policies.release.draws import Draws
from epiplan.policies.release.problem import Days, ReleaseProblem
from epiplan.policies.release.verdict import broken_rules, judge, replay
from epiplan.progress import announce, seconds_until
from epiplan.solvers.release.bisection import by_urgency, first_true
from epiplan.solvers.release.plan import ReleasePlan
from epiplan.solvers.release.solve import DEFAULT_SECONDS, Method, solve_release

MAX_DRAWS = 50_000
# The share of the allowed failures that batches before the last may use. Using all is greedy, and can cost later ones.
_ALLOWANCES = (1.0, 0.6, 0.25)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ConfidentPlan(ReleasePlan):
    """A release plan chosen on one set of draws and validated on another.

    Attributes
    ----------
    held, held_interval
        The share of fresh draws in which the cap held, and its 95% Wilson interval.
    nominal_days, nominal_held
        The plan that ignores the uncertainty, and the share of the same fresh draws in which it holds.
    """

    confidence: float
    held: float | None
    held_interval: tuple[float, float] | None
    nominal_days: list[int] | None
    nominal_held: float | None
    _fresh: Draws

    @property
    def days_lost(self) -> list[int] | None:
        """How much later each batch goes than in the nominal plan."""
        if not (self.days and self.nominal_days):
            return None
        return [day - nominal for day, nominal in zip(self.days, self.nominal_days, strict=True)]

    def _assurance(self, kept: str) -> str:
        low, high = self.held_interval or (0, 1)
        return (
            f"This kept {kept} in {self.held:.1%} of {self._fresh.size:,} fresh draws (95% interval {low:.1%} to "
            f"{high:.1%}; {100 * self.confidence:g}% was asked for). It is not proven the earliest."
        )

    def _facts(self) -> dict[str, Any]:
        names = ("confidence", "held", "held_interval", "nominal_days", "nominal_held", "days_lost")
        return super()._facts() | {name: getattr(self, name) for name in names}

    def _notes(self) -> list[str]:
        if not (self.days and self.nominal_days):
            return super()._notes()
        cost = (
            f"The nominal plan (days {', '.join(map(str, self.nominal_days))}) held in {self.nominal_held:.1%} of "
            f"the same draws. Against it, the safety costs {plural(max(self.days) - max(self.nominal_days), 'day')} "
            "before everyone is out."
        )
        return [cost, *super()._notes()]

    @functools.cached_property
    def _bands(self) -> list[Band]:
        tail, times = 1 - max(self.confidence, 0.75), self._run.times
        low, high = self._fresh.quantiles(self.days or (), len(times) - 1, (tail, 1 - tail))
        return [Band(f"{100 * tail:g}% to {100 - 100 * tail:g}% of draws", times, low, high)]

    def _other_lines(self) -> list[Line]:
        if not self.nominal_days:
            return []
        run = replay(self._baseline, self.nominal_days, len(self._run.times) - 1)
        return [Line("Nominal plan", run.times, run[self._baseline.problem.compartment], "dashed")]


def solve_with_confidence(
    problem: ReleaseProblem,
    uncertainty: Uncertainty,
    confidence: float,
    *,
    draws: int,
    seed: int,
    method: Method = "auto",
    time_limit: float | None = None,
) -> ConfidentPlan:
    """Solve the nominal problem with `method`, then place the batches in its order by bisection over the draws."""
    began = time.perf_counter()
    check_number("confidence", confidence, above=0, below=1)
    check_number("draws", draws, least=math.ceil(1 / (1 - confidence) - 1e-9), most=MAX_DRAWS, whole=True)
    check_number("seed", seed, least=0, whole=True)
    if not uncertainty:
        raise InputError(
            "a confidence needs an [uncertainty] table: give ranges, such as beta = { uniform = [9, 12] }, or use a "
            "scenario saved by `epiplan fit`."
        )
    uncertainty.check_against(problem.model)
    check_number("time_limit", seconds := DEFAULT_SECONDS[method] if time_limit is None else time_limit, above=0)
    nominal = solve_release(problem, method, time_limit=seconds / 2)
    baseline, rng = nominal._baseline, np.random.default_rng(seed)
    chosen_on, fresh = (Draws(baseline, uncertainty.sample(problem.model, rng, draws)) for _ in range(2))
    placer = _Placer(chosen_on, math.ceil(confidence * draws - 1e-9), nominal.days, began + seconds)
    days = placer.best()

    held = highest = None
    warnings: list[str] = []
    if days:
        if broken_rules(baseline, days) or chosen_on.judge(days).sum() < placer.needed:
            raise SolverError(f"The schedule {list(days)} failed its check on the draws that it was chosen on.")
        held, verdict = float(fresh.judge(days).mean()), judge(baseline, days)
        highest = verdict.highest
        if wilson_interval(held, draws)[1] < confidence:
            warnings.append("Fresh draws held clearly less often than was asked for. Use more draws.")
        if not verdict.safe:
            warnings.append("This schedule passes the cap under the scenario's own parameter values.")
    nominal_held = float(fresh.judge(nominal.days).mean()) if nominal.days else None
    if too_fast := int(fresh.too_fast.sum()):
        warnings.append(f"{too_fast:,} of {draws:,} draws are too fast for a daily step, and count as failures.")
    what_if = functools.partial(_with_cap_times, problem, uncertainty, confidence, draws, seed)
    return ConfidentPlan(
        status="feasible" if days else "unknown",
        seconds=time.perf_counter() - began,
        warnings=tuple(warnings),
        method="bisect",
        days=list(days) if days else None,
        objective=problem.cost(days) if days else None,
        bound=None,
        highest=highest,
        work={"simulations": placer.simulations, "draws": draws},
        reasons=() if days else (placer.failure(), *nominal.reasons),
        confidence=confidence,
        held=held,
        held_interval=None if held is None else wilson_interval(held, draws),
        nominal_days=nominal.days,
        nominal_held=nominal_held,
        _baseline=baseline,
        _fresh=fresh,
        _with_cap_times=what_if if time_limit is None else None,  # a what-if takes as long again
    )


def _with_cap_times(
    problem: ReleaseProblem, uncertainty: Uncertainty, confidence: float, draws: int, seed: int, factor: float
) -> ReleasePlan:
    scaled = problem.with_caps_times(factor)
    return solve_with_confidence(scaled, uncertainty, confidence, draws=draws, seed=seed, time_limit=4.0)


@dataclass(frozen=True)
class _Moment:
    """Every draw's state on a day, and whether it has held so far."""

    day: int
    state: State
    held: NDArray[np.bool_]


class _Placer:
    """Puts each batch in turn on the earliest day that leaves enough draws safe."""

    def __init__(self, draws: Draws, needed: int, nominal: Sequence[int] | None, deadline: float) -> None:
        self.nominal = nominal
        self.draws, self.baseline, self.needed, self.deadline = draws, draws.baseline, needed, deadline
        self.simulations = 0
        self._regimes = self.baseline.core.regimes(draws.values)
        self._stuck_on: int | None = None
        changing = self.baseline.steady_from or not self.baseline.waves
        self._last_day = max(self.baseline.horizon, min(2 * max(nominal or [0]), self.baseline.last_release_day))
        self._second_waves = draws.second_waves(self._last_day) if changing else np.full(draws.size, np.inf)

    def best(self) -> Days | None:
        problem = self.baseline.problem
        found: list[Days] = []
        try:
            for order in dict.fromkeys(map(tuple, (problem.sequence(self.nominal), by_urgency(self.baseline)))):
                for allowance in _ALLOWANCES[: 1 if len(order) == 1 else None]:
                    found += filter(None, [self._schedule(order, allowance)])
                if found:
                    break
        except TimeoutError:
            self._stuck_on = None
        return min(found, key=problem.cost, default=None)

    def failure(self) -> str:
        if self._stuck_on is None:
            return "Time ran out: raise the time limit, or use fewer draws."
        name = self.baseline.problem.batches[self._stuck_on].name
        return (
            f"No allowed day for {name} is safe in {self.needed:,} of the {self.draws.size:,} draws. More phases, a "
            "higher cap or a lower confidence may allow one."
        )

    def _schedule(self, order: Sequence[int], allowance: float) -> Days | None:
        problem, size = self.baseline.problem, self.draws.size
        days, ready, moment = [0] * len(order), self.baseline.safe_from + 1, None
        for index in order:
            announce(f"Placing {problem.batches[index].name} over {size:,} draws")
            needed = self.needed if index == order[-1] else size - int(allowance * (size - self.needed))
            if (moment := self._place(index, moment, ready, needed)) is None:
                self._stuck_on = index
                return None
            days[index], ready = moment.day, moment.day + problem.min_gap
        return tuple(days)

    def _place(self, index: int, previous: _Moment | None, ready: int, needed: int) -> _Moment | None:
        """Return the moment just after the batch's release."""
        problem = self.baseline.problem
        earliest, latest = problem.window(index)
        too_soon = previous  # the latest moment known to come before the answer, to simulate on from
        passed: dict[int, _Moment] = {}

        def safe(day: int) -> bool:
            nonlocal too_soon
            if previous:
                before = self._moved(too_soon or previous, problem.next_open(day))
            else:
                before = self._first_moment(problem.next_open(day))
            pool = before.state[SUSCEPTIBLE] + problem.batches[index].share * self.draws.sheltered
            after = dataclasses.replace(before, state=(pool, *before.state[CAPPED:]))
            if self._enough_hold(after, needed):
                passed[day] = after
            elif previous:
                too_soon = before
            return day in passed

        day = first_true(safe, max(ready, earliest), min(latest, self._last_day))
        return None if day is None or passed[day].day > latest else passed[day]

    def _first_moment(self, day: int) -> _Moment:
        state = next(islice(self.draws.run(()), day, None))
        return _Moment(day, state, (self._second_waves > day) & ~self.draws.too_fast)

    def _moved(self, moment: _Moment, until: int) -> _Moment:
        state, held = moment.state, moment.held
        with np.errstate(all="ignore"):
            for day in range(moment.day, until):
                held = held & self.draws.in_order(day, state)
                state = self.baseline.next_day(state, self._parameters(day))
        return _Moment(until, state, held)

    def _enough_hold(self, moment: _Moment, needed: int) -> bool:
        """Follow the draws with no more releases, only until the count is settled either way."""
        seconds_until(self.deadline)
        self.simulations += 1
        state, held, over = moment.state, moment.held, np.zeros(self.draws.size, dtype=bool)
        with np.errstate(all="ignore"):
            for day in range(moment.day, self.draws.last_watched(moment.day) + 1):
                held = held & self.draws.in_order(day, state)
                after = self.baseline.next_day(state, self._parameters(day))
                over |= self.baseline.is_over(day, state, after)
                if np.count_nonzero(held) < needed or np.count_nonzero(held & over) >= needed:
                    break
                state = after
        return bool(np.count_nonzero(held & over) >= needed)

    def _parameters(self, day: int) -> tuple[Any, ...]:
        return self._regimes[max(start for start in self._regimes if start <= day)]
