"""From a first guess to a plan that has converged and survives being simulated again."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiplan.models.model import Values
from epiplan.solvers.control.dynamics import Array, Course, Dynamics
from epiplan.solvers.control.nlp import Plugin, Solver
from epiplan.solvers.control.shooting import Goal, Shooting, Window

KEPT = 1e-6  # a rule counts as kept when it is broken by no more than this share of its size
_TOLERANCE = 1e-7
_RESCALINGS = 4


@dataclass(frozen=True, eq=False)
class Attempt:
    """A plan with its course, or only the reason why there is none."""

    reason: str
    plan: Array | None = None
    course: Course | None = None
    solver: str = ""
    iterations: int = 0


class Search:
    """Improves plans towards one goal, building each solver at most once."""

    def __init__(
        self,
        dynamics: Dynamics,
        goal: Goal,
        *,
        steps: int,
        deadline: float,
        draws: Sequence[Values] = (),
        aligned: int = 0,
    ) -> None:
        self.dynamics, self.goal, self.deadline = dynamics, goal, deadline
        self.shooting = Shooting(dynamics, goal, steps=steps, draws=draws, aligned=aligned)
        self._solvers: dict[Plugin, Solver] = {}

    def courses(self, window: Window, plan: Array) -> list[Course]:
        return [self.dynamics.follow(plan, {**run, **window.state}, first=window.first) for run in self.shooting.runs]

    def guesses(self, window: Window) -> list[Array]:
        """Return constant plans, those that come nearest to keeping the rules first, and of those the cheapest."""
        low, high = self.dynamics.low, self.dynamics.high
        plans = [np.tile(low + (high - low) * level, (window.steps, 1)) for level in np.linspace(0.02, 0.98, 9)]

        def score(plan: Array) -> tuple[float, float]:
            courses = self.courses(window, plan)
            return max(course.miss for course in courses), courses[0].cost

        return sorted((self.shooting.hold(window, plan) for plan in plans), key=score)

    def improve(self, window: Window, guess: Array) -> Attempt:
        for plugin in ("fatrop", "ipopt"):
            attempt = self._converge(plugin, window, guess)
            if attempt.plan is not None:
                break
        return attempt

    def _converge(self, plugin: Plugin, window: Window, plan: Array) -> Attempt:
        if plugin not in self._solvers:
            self._solvers[plugin] = self.shooting.stages.solver(plugin, tolerance=_TOLERANCE, max_iterations=300)
        courses = self.courses(window, plan)
        outcome = self._solvers[plugin].solve(
            **self.shooting.arguments(window, plan, courses, abs(courses[0].cost) or 1)
        )
        if not outcome.converged:
            return Attempt(outcome.reason)
        plan = self.shooting.plan(window, outcome.x)
        course = self.courses(window, plan)[0]
        if course.miss > KEPT:
            return Attempt("the plan broke a limit when simulated again")
        return Attempt(outcome.reason, plan, course, plugin, outcome.iterations)
