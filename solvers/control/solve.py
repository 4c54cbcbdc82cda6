"""Solve a control problem, and check the answer."""

import dataclasses
import time
from typing import Any

import numpy as np

from epiplan.checks import check_number
from epiplan.errors import InputError
from epiplan.models.uncertainty import Uncertainty, wilson_interval
from epiplan.policies.control import ControlProblem
from epiplan.progress import announce
from epiplan.solvers.control.checking import coarseness, finer
from epiplan.solvers.control.corners import can_round, plan_with_rounded_corners
from epiplan.solvers.control.dynamics import Dynamics
from epiplan.solvers.control.planning import Finding, Planner
from epiplan.solvers.control.result import ControlPlan, RobustPlan
from epiplan.solvers.control.robust import plan_for_draws, validate

DEFAULT_SECONDS = 300.0
MAX_DRAWS = 50_000
_LEAST_FRESH_DRAWS = 2000


def solve_control(
    problem: ControlProblem,
    *,
    starts: int = 1,
    uncertainty: Uncertainty | None = None,
    draws: int = 200,
    seed: int = 0,
    time_limit: float | None = None,
) -> ControlPlan:
    """Find a locally optimal plan by multiple shooting, and check it by simulation.

    Parameters
    ----------
    problem
        What to solve.
    starts
        First guesses to try. The first is the best constant plan, and the others are random.
    uncertainty, draws
        Keep the limits in this many draws of the uncertain values as well, and validate the plan on fresh ones.
    seed
        Seed of the random starts and the draws.
    time_limit
        Seconds after which to give up, 300 by default.
    """
    began, deadline = time.perf_counter(), deadline_after(time_limit)
    for_starts, for_draws = random_streams(seed)
    dynamics = Dynamics(problem)
    if uncertainty is not None:
        _check_uncertainty(dynamics, uncertainty, draws)
    announce("Solving")
    planner, rounding = Planner(dynamics, deadline), uncertainty is None and can_round(dynamics)
    nominal = planner.plan(starts, for_starts, persist=not rounding)
    if rounding and nominal.status == "unknown":
        nominal = plan_with_rounded_corners(planner) or nominal
    if uncertainty is None:
        cut_short = starts > 1 and nominal.optima[-1:] == [None] and time.monotonic() > deadline
        plan = checked_plan(dynamics, nominal)
        warnings = ("The time limit ran out before every start was tried.",) if cut_short else ()
        return dataclasses.replace(plan, warnings=plan.warnings + warnings, seconds=time.perf_counter() - began)
    fields = _robust_fields(dynamics, nominal, uncertainty, int(draws), for_draws, deadline)
    return RobustPlan(**fields, seconds=time.perf_counter() - began)


def deadline_after(time_limit: float | None) -> float:
    seconds = DEFAULT_SECONDS if time_limit is None else time_limit
    check_number("time_limit", seconds, above=0, most=1e9)
    return time.monotonic() + seconds


def random_streams(seed: int) -> list[np.random.Generator]:
    """Return one generator for the starts and one for the draws, so that more starts do not change the draws."""
    check_number("seed", seed, least=0, whole=True)
    return np.random.default_rng(int(seed)).spawn(2)


def checked_plan(dynamics: Dynamics, finding: Finding) -> ControlPlan:
    return ControlPlan(**_fields(dynamics, finding))


def _fields(dynamics: Dynamics, finding: Finding) -> dict[str, Any]:
    attempt = finding.attempt
    fields: dict[str, Any] = {"status": finding.status, "problem": dynamics.problem, "optima": finding.optima}
    fields |= {"reason": attempt.reason, "solver": attempt.solver, "iterations": attempt.iterations}
    if finding.status == "infeasible":
        closest = max(attempt.courses, key=lambda course: course.miss())
        fields |= {"_closest": closest, "reason": f"{attempt.reason} on the plan that misses the limits least"}
    elif finding.status != "unknown":
        attempt.courses[0].check_sound()
        course = dynamics.simulate(attempt.plan)
        fine = finer(course)
        fields |= {"_course": course, "_fine": fine, "warnings": coarseness(course, fine)}
    return fields


def _check_uncertainty(dynamics: Dynamics, uncertainty: Uncertainty, draws: int) -> None:
    problem = dynamics.problem
    check_number("draws", draws, least=1, most=MAX_DRAWS, whole=True)
    if not uncertainty:
        raise InputError(f"draws = {draws} needs an [uncertainty] table, with ranges or with the draws of a fit.")
    if not dynamics.rules:
        raise InputError(f"draws = {draws} asks for limits that hold in every draw, but the problem has none.")
    uncertainty.check_against(problem.model)
    for name in (*uncertainty.distributions, *uncertainty.draws):
        if name in problem.inputs:
            raise InputError(f"uncertainty.{name} cannot be uncertain: it is an input, which the plan sets.")


def _robust_fields(
    dynamics: Dynamics,
    nominal: Finding,
    uncertainty: Uncertainty,
    draws: int,
    rng: np.random.Generator,
    deadline: float,
) -> dict[str, Any]:
    model, count = dynamics.problem.model, max(draws, _LEAST_FRESH_DRAWS)
    chosen_on, fresh = uncertainty.sample(model, rng, draws), uncertainty.sample(model, rng, count)
    finding = plan_for_draws(dynamics, nominal, chosen_on, deadline)
    fields = _fields(dynamics, finding) | {"draws": draws, "fresh_draws": count, "optima": nominal.optima}
    if nominal.status == "optimal":
        fields["nominal_objective"] = nominal.attempt.cost
        fields["nominal_held"] = validate(dynamics, nominal.attempt.plan, fresh).held
    if finding.status == "optimal":
        validation = validate(dynamics, finding.attempt.plan, fresh)
        fields |= vars(validation) | {"held_interval": wilson_interval(validation.held, count)}
        fields["_binding"] = finding.attempt.courses[1:]
    return fields
