"""The day-by-day gain that leaves the fewest infections for a budget of tests."""

from collections.abc import Mapping
from dataclasses import dataclass

from epiplan.checks import check_number
from epiplan.errors import SolverError
from epiplan.models.uncertainty import Array
from epiplan.output.result import Status
from epiplan.policies.control import ControlProblem, Input
from epiplan.policies.rewiring import flow_between
from epiplan.solvers.control.solve import solve_control
from epiplan.solvers.testing_loops import Loop

_OVERSPEND = 1e-4  # the share of the budget that the solver's tolerance may explain


@dataclass(frozen=True, eq=False)
class Spending:
    """The best use found for a budget, and the same tests spread evenly. Both are runs of the mean dynamics."""

    status: Status
    best: Mapping[str, Array] | None
    even: Mapping[str, Array]


def spend_budget(loop: Loop, budget: float, cap: float | None) -> Spending:
    """Spread `budget` tests over the loop's horizon, with at most `cap` a day."""
    check_number("test_budget", budget, least=1, most=1e15)
    model, pool = loop.isolation.model, loop.pool
    tests = pool.tests_formula("K")
    even = loop.at_daily_pace(min(budget / loop.horizon, budget if cap is None else cap))
    problem = ControlProblem(
        model=model,
        horizon=loop.horizon,
        step=1 / loop.steps_a_day(pool.sensitivity),
        inputs={"K": Input(0, pool.sensitivity, hold=1)},
        running_cost=flow_between(model, "S", "E"),
        limits=[] if cap is None else [f"{tests} <= {cap!r}"],
        budgets=[(tests, budget)],
    )
    plan = solve_control(problem)
    if plan.status not in ("optimal", "feasible"):
        return Spending("unknown", None, even)  # no tests at all is always a plan, so none is never proven
    best = loop.under_gains(plan.inputs["K"][:: problem.held_steps("K")])
    if best["tests"][-1] > budget * (1 + _OVERSPEND) + 1:
        raise SolverError(f"The plan uses {best['tests'][-1]:,.0f} tests, over the budget of {budget:,.0f}.")
    return Spending(plan.status, best, even)
