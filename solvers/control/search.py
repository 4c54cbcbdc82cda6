"""From a first guess to a plan that has converged and survives being simulated again."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiplan.models.uncertainty import Array
from epiplan.solvers.control.dynamics import KEPT, Course, Rule
from epiplan.solvers.control.layout import KNOB, Layout
from epiplan.solvers.control.nlp import FATROP_IS_USABLE, Plugin, Solver
from epiplan.solvers.control.shooting import Shooting, Window

OUT_OF_TIME = "the time limit ran out"
_TOLERANCE = 1e-7
_LEVELS = np.linspace(0.02, 0.98, 9)  # of constant first guesses, between each input's bounds
_MOST_VARIED = 4  # inputs whose constant level is chosen separately
_RESCALINGS = 4
_AT_BOUND = 1e-5

# The program is already scaled and in a good order, so MUMPS need not spend time on either.
_MUMPS = {"mumps_permuting_scaling": 0, "mumps_scaling": 0, "mumps_pivot_order": 0, "min_refinement_steps": 0}
# A guess that is nearly optimal is not pushed away from its bounds, and starts with a low barrier.
_WARM = {"mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4}


@dataclass(frozen=True, eq=False)
class Tactic:
    plugin: Plugin
    iterations: int
    settings: Mapping[str, Any]


_FATROP = Tactic("fatrop", 60, {})
_IPOPT = (
    Tactic("ipopt", 150, {**_MUMPS, "mu_strategy": "adaptive"}),
    Tactic("ipopt", 1000, {}),
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """The courses of a plan, the model's and then each draw's, or only the reason why there is no plan."""

    reason: str
    courses: Sequence[Course] = ()
    solver: str | None = None
    iterations: int = 0
    hopeless: bool = False  # another solver would do no better

    def __bool__(self) -> bool:
        return bool(self.courses)

    @property
    def plan(self) -> Array:
        return self.courses[0].plan

    @property
    def cost(self) -> float:
        return float(self.courses[0].cost)

    @cached_property
    def miss(self) -> float:
        return self.miss_of(None)

    def miss_of(self, rules: Sequence[Rule] | None) -> float:
        return max(float(course.miss(rules)) for course in self.courses)


class Search:
    """Improves plans towards the goal of a layout, building each solver at most once."""

    def __init__(self, layout: Layout, deadline: float, *, warm: bool = False) -> None:
        self.warm = warm
        self.layout, self.dynamics, self.deadline = layout, layout.dynamics, deadline
        self.shooting = Shooting(layout)
        self._hard = [rule for rule in self.dynamics.rules if rule not in layout.goal.soft]
        self._solvers: dict[Tactic, Solver] = {}

    def trial(self, window: Window, plan: Array) -> Attempt:
        """Simulate a plan as it stands."""
        held, runs = self.shooting.hold(window, plan), [{**run, **window.state} for run in self.layout.runs]
        return Attempt("not improved", [self.dynamics.follow(held, run, first=window.first) for run in runs])

    def guesses(self, window: Window) -> list[Attempt]:
        """Return constant plans: first those that come nearest to keeping the rules, and of those the cheapest."""
        inputs, trials = len(self.layout.held), dict[tuple[float, ...], Attempt]()

        def score(levels: tuple[float, ...]) -> tuple[Any, ...]:
            if levels not in trials:
                trials[levels] = self.trial(window, self.dynamics.constant_plan(np.array(levels), window.steps))
            trial = trials[levels]
            return not is_sound(trial), trial.miss_of(self.dynamics.floors), trial.miss, trial.cost

        best = min(((level,) * inputs for level in _LEVELS), key=score)
        for varied in range(min(inputs, _MOST_VARIED)):
            best = min(((*best[:varied], level, *best[varied + 1 :]) for level in _LEVELS), key=score)
        return [trials[levels] for levels in sorted(trials, key=score)]

    def improve(self, window: Window, guess: Attempt, unit: float) -> Attempt:
        """Return a local optimum near `guess`, or why none was reached. `unit` is the size of the cost."""
        found = self._converge(window, guess, unit)
        for _ in range(_RESCALINGS):  # tolerances are relative to the unit, so a far lower cost is not yet accurate
            if not found or self.layout.goal.kind != "cost" or not 0 < abs(found.cost) < unit / 100:
                break
            unit = abs(found.cost)
            if not (again := self._converge(window, found, unit)) or again.cost > found.cost + 0.01 * unit:
                break
            found = dataclasses.replace(again, iterations=found.iterations + again.iterations)
        return found

    @cached_property
    def _tactics(self) -> tuple[Tactic, ...]:
        """FATROP's iterations are quicker, but it takes quadratic time to set up and treats each stage as dense."""
        if "t" in KNOB:
            return KNOB["t"]
        stages = self.shooting.stages
        small = stages.count**2 * (stages.state.numel() + stages.choice.numel()) <= 250_000
        return (_FATROP, *_IPOPT) if small and FATROP_IS_USABLE else _IPOPT

    def _converge(self, window: Window, guess: Attempt, unit: float) -> Attempt:
        arguments, iterations = self.shooting.arguments(window, guess.courses, unit), 0
        for tactic in self._tactics:
            if time.monotonic() > self.deadline:
                return Attempt(OUT_OF_TIME, hopeless=True)
            found = self._try(tactic, window, arguments, unit)
            iterations += found.iterations
            if found or found.hopeless:
                break
        return dataclasses.replace(found, iterations=iterations)

    def _try(self, tactic: Tactic, window: Window, arguments: Mapping[str, Any], unit: float) -> Attempt:
        outcome = self._solver(tactic).solve(**arguments)
        if not outcome.converged:
            return Attempt(outcome.reason, iterations=outcome.iterations, hopeless=outcome.infeasible)
        found = self._tidied(window, self.trial(window, self.shooting.plan(window, outcome.x)))
        claimed = outcome.objective / window.steps * unit
        agrees = self.layout.goal.kind != "cost" or abs(found.cost - claimed) <= 1e-4 * max(unit, abs(claimed))
        if not (agrees and found.miss_of(self._hard) <= KEPT):
            return Attempt(f"{outcome.reason}, but to a plan that a simulation does not bear out")
        return Attempt(outcome.reason, found.courses, tactic.plugin, outcome.iterations)

    def _solver(self, tactic: Tactic) -> Solver:
        if tactic not in self._solvers:
            settings = dict(tactic.settings) | (
                KNOB.get("w", _WARM) if self.warm and tactic is self._tactics[0] else {}
            )
            if tactic.plugin == "ipopt":
                settings["max_wall_time"] = max(self.deadline - time.monotonic(), 1e-3)
            options = {"tolerance": _TOLERANCE, "max_iterations": tactic.iterations, "settings": settings}
            self._solvers[tactic] = self.shooting.stages.solver(tactic.plugin, **options)
        return self._solvers[tactic]

    def _tidied(self, window: Window, found: Attempt) -> Attempt:
        """Move inputs that the barrier left just inside a bound onto it, if that does no harm."""
        low, high, near = self.dynamics.low, self.dynamics.high, _AT_BOUND * self.layout.span
        if np.any(_AT_BOUND > self.layout.paces * 1e-2):
            return found
        lowered = np.where(found.plan < low + near, low, found.plan)
        for plan in (np.where(lowered > high - near, high, lowered), lowered):
            tidy = self.trial(window, plan)
            if tidy.miss <= max(found.miss, KEPT / 10) and tidy.cost <= found.cost + 1e-7 * abs(found.cost):
                return tidy
        return found


def is_sound(attempt: Attempt) -> bool:
    """Return whether everything about a plan's courses is finite, so that a solver can start from them."""
    finite = all(np.isfinite(course.states).all() for course in attempt.courses)
    return finite and bool(np.isfinite([attempt.cost, attempt.miss]).all())


def cost_unit(guesses: Sequence[Attempt]) -> float:
    """Return the size of the cost: that of the best guess or, if most of it is a constant, its range over them all."""
    costs = [guess.cost for guess in guesses if is_sound(guess)]
    return min((size for size in (abs(costs[0]), max(costs) - min(costs)) if size > 1e-9 * abs(costs[0])), default=1.0)
