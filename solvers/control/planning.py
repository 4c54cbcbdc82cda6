"""Find a plan from one or many starts or, failing that, find out how near any plan comes to keeping the rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epiplan.checks import check_number, quote
from epiplan.errors import InputError
from epiplan.models.model import Values
from epiplan.models.uncertainty import Array
from epiplan.progress import announce
from epiplan.solvers.control.dynamics import KEPT, Dynamics
from epiplan.solvers.control.layout import Goal, Layout
from epiplan.solvers.control.search import Attempt, Search, cost_unit, is_sound
from epiplan.solvers.control.shooting import Window

MAX_STARTS = 1000
_KNOTS = 8  # of a random first guess


@dataclass(frozen=True, eq=False)
class Finding:
    """When "infeasible", `attempt` is the plan that comes closest. `optima` is the cost reached from each start."""

    status: Literal["optimal", "infeasible", "unknown"]
    attempt: Attempt
    optima: Sequence[float | None] = ()


class Planner:
    """Plans the whole horizon, keeping the rules for the model and for each of `draws`."""

    def __init__(self, dynamics: Dynamics, deadline: float, draws: Sequence[Values] = ()) -> None:
        self.dynamics, self.deadline, self.draws = dynamics, deadline, draws
        self.window = Window.whole(dynamics.problem)
        self.search = self._search(Goal())
        self.guesses = self.search.guesses(self.window)
        self._check_simulates(self.guesses[0])
        self.unit = cost_unit(self.guesses)

    def plan(self, starts: int = 1, rng: np.random.Generator | None = None, hint: Array | None = None) -> Finding:
        """Start from `hint` or the best constant plan, and from random plans to make up `starts`."""
        check_number("starts", starts, least=1, most=MAX_STARTS, whole=True)
        first = self.guesses[0] if hint is None else self.search.trial(self.window, hint)
        found = Attempt("a limit is broken on day 0") if self._broken_at_start() else self._improve(first)
        if not found:
            closest = self._closest() if self.guesses[0].miss > KEPT else self.guesses[0]
            if closest and closest.miss > KEPT:
                return Finding("infeasible", closest)
            for guess in (closest, *self.guesses[1:3]):
                if guess and guess is not first and (again := self._improve(guess)):
                    found = again
                    break
        attempts = [found]
        for number in range(2, int(starts) + 1):
            announce(f"Start {number} of {starts}")
            attempts.append(self._improve(self._random_guess(rng or np.random.default_rng(number))))
        best = min(filter(None, attempts), key=lambda attempt: attempt.cost, default=found)
        return Finding("optimal" if best else "unknown", best, [each.cost if each else None for each in attempts])

    def _search(self, goal: Goal) -> Search:
        return Search(Layout(self.dynamics, goal, steps=self.window.steps, draws=self.draws), self.deadline)

    def _improve(self, guess: Attempt) -> Attempt:
        if not is_sound(guess):
            return Attempt("the first guess could not be simulated")
        return self.search.improve(self.window, guess, self.unit)

    def _random_guess(self, rng: np.random.Generator) -> Attempt:
        low, high, steps = self.dynamics.low, self.dynamics.high, self.window.steps
        knots = rng.uniform(0.02, 0.98, (_KNOTS, len(low)))
        return self.search.trial(self.window, low + (high - low) * knots[np.arange(steps) * _KNOTS // steps])

    def _broken_at_start(self) -> bool:
        settled = [rule for rule in self.dynamics.rules if not self.dynamics.names_an_input(rule.limit)]
        return any(course.excess(rule)[0] > KEPT for course in self.guesses[0].courses for rule in settled)

    def _closest(self) -> Attempt:
        """Minimise the worst miss of the limits on the epidemic, within the budgets if those can be kept at all."""
        announce("Looking for the plan that comes closest to the limits")
        every = tuple(rule for rule in self.dynamics.rules if rule.kind != "floor")
        outcomes = tuple(rule for rule in every if rule.kind != "budget" and self.dynamics.depends_on_epidemic(rule))
        best = Attempt("no plan came close")
        for soft in dict.fromkeys(filter(None, (outcomes, every, self.dynamics.rules))):
            search = self._search(Goal(kind="miss", soft=soft))
            # Each answer is only local, so infeasibility is not claimed on the word of one start.
            for guess in filter(is_sound, (self.guesses[0], self.guesses[len(self.guesses) // 2], self.guesses[-1])):
                found = search.improve(self.window, guess, 1.0)
                if found and (not best or found.miss < best.miss):
                    best = found
                if best and best.miss <= KEPT:
                    return best
            if best:
                break
        return best

    def _check_simulates(self, guess: Attempt) -> None:
        """Raise if even the best guess cannot be simulated or scored, since then the fault lies in the input."""
        for course in guess.courses:
            course.check_sound()
            for key, formula in self.dynamics.problem.formulas():
                first = len(course.times) - 1 if key.startswith("final") else 0
                if not (finite := np.isfinite(course.curve(formula)[first:])).all():
                    day = course.times[first + finite.argmin()]
                    raise InputError(f"{key} = {quote(formula.text)} is undefined or overflows on day {day:g}.")
        if not is_sound(guess):
            raise InputError("The model or a cost overflows under every constant plan. Check the rates and the step.")
