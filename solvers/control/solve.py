"""Solve a control problem, and check the answer."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiplan.models.simulation import run
from epiplan.output.content import Content
from epiplan.output.result import Result
from epiplan.policies.control import ControlProblem
from epiplan.solvers.control.dynamics import Array, Dynamics
from epiplan.solvers.control.search import Search
from epiplan.solvers.control.shooting import Goal, Window


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ControlPlan(Result):
    """`inputs` has each input's value in each step."""

    objective: float | None = None
    inputs: dict[str, Array] = field(default_factory=dict)
    reason: str = ""
    _table: dict[str, Any] = field(default_factory=dict)

    @property
    def summary(self) -> str:
        return f"No plan: {self.reason}." if self.objective is None else f"A local optimum costs {self.objective:g}."

    def _facts(self) -> dict[str, Any]:
        return {"objective": self.objective, "inputs": self.inputs, "reason": self.reason}

    def _content(self) -> Content:
        return Content(details={"trajectory": self._table})


def solve_control(problem: ControlProblem) -> ControlPlan:
    """Return a locally optimal plan."""
    dynamics = Dynamics(problem)
    previous = np.array([given.initial for given in problem.inputs.values()], dtype=float)
    window = Window(steps=problem.steps, previous=previous)
    search = Search(dynamics, Goal(), steps=problem.steps, deadline=time.monotonic() + 120)
    found = search.improve(window, search.guesses(window)[0])
    if found.plan is None:
        return ControlPlan(status="unknown", reason=found.reason)
    plan = found.plan
    inputs = dict(zip(problem.inputs, plan.T, strict=True))
    checked = run(
        dynamics.model,
        problem.horizon,
        step=problem.step,
        scheme=problem.scheme,
        policy=lambda step, _: dict(zip(inputs, plan[step], strict=True)),
    )
    course = dynamics.course(checked.times, checked.states, plan)
    table = {name: column for name, column in checked.columns().items() if name[0] != "_"}
    table |= {name: course.values[name] for name in inputs}
    return ControlPlan(status="optimal", objective=float(course.cost), inputs=inputs, reason=found.reason, _table=table)
