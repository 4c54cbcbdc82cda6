"""Fit a model to counts from many seeded starts."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiplan.errors import InputError
from epiplan.models.model import Model
from epiplan.models.simulation import Scheme, run
from epiplan.models.uncertainty import Array
from epiplan.policies.fitting import FitProblem
from epiplan.progress import announce
from epiplan.solvers.fitting.curves import Score, observe, predict, scheme_of
from epiplan.solvers.fitting.least_squares import Minima, minimise
from epiplan.solvers.fitting.space import LOCKDOWN_DAY, Space

DAYS_AHEAD = 365  # past the data, over which a fit is searched for its peak and must be slow enough to simulate
_CANDIDATES = 600
_STARTS = 24
_FINALISTS = 3


@dataclass(frozen=True, eq=False)
class Objective:
    """A problem as a sum of squares over its space."""

    space: Space
    score: Score
    _model: Model  # any point's model: only its structure and held parameters are used

    @classmethod
    def of(cls, problem: FitProblem) -> "Objective":
        space = Space(problem)
        return cls(space, Score(problem.observations), space.model(np.mean(space.bounds, axis=0)))

    @property
    def target(self) -> Array:
        return self.score.vector(self.score.observations.series)

    def reports(self, points: Array, scheme: Scheme | None = None) -> dict[str, Array]:
        """Return what each point predicts on the days that have a report."""
        curves = predict(self._model, self.space.values(points), self.score.observations.last_day, scheme)
        return self.score.on_report_days(curves)

    def minimise(
        self, starts: Array, targets: Array, *, iterations: int, tolerance: float, scheme: Scheme | None = None
    ) -> Minima:
        def vectors(points: Array) -> Array:
            return self.score.vector(self.reports(points, scheme))

        return minimise(vectors, targets, starts, *self.space.bounds, iterations=iterations, tolerance=tolerance)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best point found. A lockdown day that was fitted is a given one in `problem`."""

    problem: FitProblem
    point: Array
    curvature: Array

    @cached_property
    def space(self) -> Space:
        return Space(self.problem)

    @cached_property
    def model(self) -> Model:
        return self.space.model(self.point)

    def curves(self, last_day: int) -> dict[str, Array]:
        """Return the curves from the shared simulation, which every reported number comes from."""
        states = run(self.model, last_day, scheme=scheme_of(self.model))
        return observe(self.model, {name: states[name] for name in self.model.states}, {})

    @cached_property
    def r2(self) -> dict[str, float]:
        score = Score(self.problem.observations)
        return score.r2(score.on_report_days(self.curves(self.problem.observations.last_day)))

    @property
    def score(self) -> float:
        return sum(weight * self.r2[name] for name, weight in Score(self.problem.observations).weights.items())


def estimate(problem: FitProblem, seed: int = 0) -> Estimate:
    """Return the best of many local fits. Nothing proves that it is the best of all."""
    announce("Fitting")
    objective = Objective.of(problem)
    starts = _starts(objective, np.random.default_rng(seed))
    # Daily steps are four times cheaper than RK4, and near enough to choose among the starts.
    rough = objective.minimise(starts, objective.target, iterations=40, tolerance=1e-4, scheme="euler")
    finalists = rough.points[np.argsort(rough.costs, kind="stable")[:_FINALISTS]]
    best = _polished(objective, finalists)
    return _on_a_whole_day(best) if problem.lockdown == "fit" else best


def _starts(objective: Objective, rng: np.random.Generator) -> Array:
    """Return the most promising of many random points, and some others in case those all share one valley."""
    candidates = objective.space.sample(rng, _CANDIDATES)
    with np.errstate(all="ignore"):
        costs = np.square(objective.score.vector(objective.reports(candidates, "euler")) - objective.target).sum(axis=1)
    ranked = candidates[np.argsort(costs, kind="stable")]
    count = _STARTS * (2 if objective.space.problem.lockdown == "fit" else 1)
    return np.vstack([ranked[: count // 2], ranked[np.linspace(count, _CANDIDATES // 2, count // 2, dtype=int)]])


def _polished(objective: Objective, starts: Array) -> Estimate:
    found = objective.minimise(starts, objective.target, iterations=100, tolerance=1e-8)
    best = int(np.argmin(found.costs))
    if not np.isfinite(found.costs[best]):
        raise InputError("The counts change too fast for a model that takes one step a day. Check their columns.")
    return Estimate(objective.space.problem, found.points[best], found.curvature[best])


def _on_a_whole_day(best: Estimate) -> Estimate:
    position = list(best.space.coordinates).index(LOCKDOWN_DAY)
    day, start = round(float(np.exp(best.point[position])), 6), np.delete(best.point, position)
    problems = [dataclasses.replace(best.problem, lockdown=int(whole)) for whole in (np.floor(day), np.ceil(day))]
    return max((_polished(Objective.of(problem), start[None]) for problem in problems), key=lambda fit: fit.score)
