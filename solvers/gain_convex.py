"""Gain schedules under limits or delay, as a convex program that CasADi solves, and the bound that proves them.

In the gains the problem is not convex. In the infections x and the effort u it is: the dynamics and every limit are
linear, and the cost of effort, u^2 / x, is convex. Each x and u is divided by its size on a nearby course, because the
sizes differ by many orders of magnitude.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from epiplan.models.uncertainty import Array
from epiplan.policies.gain_problem import GainProblem
from epiplan.solvers.control.nlp import Solver
from epiplan.solvers.gain_unlimited import Tariff


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution in people and money. Arrays are by day and region.

    Attributes
    ----------
    tariff, rebate
        The problem's costs with its limits priced in, and the worth of the limits at those prices.
    marginal
        What the solver takes one more infected person to cost.
    """

    infected: Array
    effort: Array
    tariff: Tariff
    rebate: float
    marginal: Array

    def bound(self, problem: GainProblem) -> float:
        return least_cost(problem, self.tariff, self.marginal)[0] @ problem.each("infected") - self.rebate


def least_cost(problem: GainProblem, tariff: Tariff, marginal: Array | None = None) -> Array:
    """Return, by day and region, a cost per infected person that no schedule can go under.

    This is the Lagrangian dual, so it is a bound whatever the solver did. Lowering a day's value keeps it one, since
    infections are not negative; `marginal` says where that makes it tighter on earlier days.
    """
    growth, relief, most = (problem.each(name) for name in ("growth", "relief", "max_gain"))
    if not problem.delay:
        most = np.minimum(most, growth / relief)
    cost = tariff.infected.copy()
    with np.errstate(all="ignore"):
        for day in reversed(range(problem.horizon + 1)):
            if day < problem.horizon:
                cost[day] += growth * cost[day + 1]
            if (arrival := day + problem.delay) < problem.horizon:
                saving = np.maximum(relief * cost[arrival + 1] - tariff.effort[arrival], 0.0)
                gain = np.minimum(saving / (2 * tariff.strain), most) if tariff.strain else most
                cost[day] -= gain * (saving - tariff.strain * gain)
            if marginal is not None and day:
                cost[day] = np.minimum(cost[day], marginal[day])
    return np.nan_to_num(cost, nan=-np.inf, neginf=-np.inf)


def solve_convex(problem: GainProblem, sizes: Array, unit: float, *, least_peak: bool = False) -> Solution | None:
    """Solve with infections near `sizes` and a cost near `unit`. Return None if the solver fails.

    With `least_peak`, the cost is instead the highest total of infections after day 0, and there is no cap.
    """
    horizon, delay, width = problem.horizon, problem.delay, len(problem.regions)
    count = horizon - delay
    growth, relief = problem.each("growth"), problem.each("relief")
    most = problem.each("max_gain")
    if not delay:
        most = np.minimum(most, growth / relief)
    sizes = np.vstack([problem.each("infected"), sizes[1:]])
    efforts = most * sizes[:count]  # the unit of each day's effort
    if problem.resource is not None:
        efforts = np.minimum(efforts, max(problem.resource, 1e-300))
    if problem.budget is not None:
        efforts = np.minimum(efforts, max(problem.budget, 1e-300) / np.maximum(problem.prices, 1e-300))
    if delay:
        efforts = np.minimum(efforts, growth / relief * sizes[delay:horizon])
    tariff = Tariff.of(problem)
    if least_peak:
        tariff = Tariff(0 * tariff.infected, 0 * tariff.effort, 0.0)

    later, effort = casadi.MX.sym("x", horizon, width), casadi.MX.sym("u", count, width)
    peak = casadi.MX.sym("peak", int(least_peak))
    infected = casadi.vertcat(casadi.DM.ones(1, width), later)
    seen = infected[:count, :]
    removed = casadi.vertcat(casadi.MX(delay, width), effort * (relief * efforts / sizes[delay + 1 :]))
    rows = {
        "dynamics": infected[:-1, :] * (growth * sizes[:-1] / sizes[1:]) - removed - later,
        "gain": effort * (efforts / (most * sizes[:count])) - seen,
    }
    limits = _limits(problem, least_peak, unit)
    if "cap" in limits:
        rows["cap"] = casadi.sum2(later * (sizes[1:] / limits["cap"])) - (peak if least_peak else 1)
    if "resource" in limits:
        rows["resource"] = casadi.sum2(effort * (efforts / limits["resource"])) - 1
    if "budget" in limits:
        rows["budget"] = casadi.dot(effort, problem.prices * efforts / limits["budget"]) - 1
    cost = casadi.dot(infected, tariff.infected * sizes / unit) + casadi.sum1(peak)
    cost += casadi.dot(effort, tariff.effort[delay:] * efforts / unit)
    if tariff.strain:
        cost += casadi.dot(effort**2 / seen, tariff.strain * efforts / sizes[:count] * efforts / unit)

    variables, constraints = casadi.veccat(later, effort, peak), casadi.veccat(*rows.values())
    solver = Solver({"x": variables, "f": cost, "g": constraints}, tolerance=1e-10, settings=_SETTINGS)
    lower = np.where(np.arange(constraints.numel()) < later.numel(), 0.0, -np.inf)
    guess = np.concatenate([np.ones(later.numel()), np.full(effort.numel(), 0.5), np.ones(peak.numel())])
    outcome = solver.solve(guess, lbx=0.0, lbg=lower, ubg=0.0)
    if not outcome.converged:
        return None

    x, u = _unpacked(outcome.x, {"x": later, "u": effort}).values()
    multipliers = {name: unit * values for name, values in _unpacked(outcome.multipliers, rows).items()}
    prices = {name: np.maximum(multipliers[name], 0.0) / limit for name, limit in limits.items()}
    if least_peak:  # the multipliers of the peak add up to 1, and the peak itself is no constant to rebate
        total = prices["cap"].sum()
        prices = {name: price / total for name, price in prices.items()}
        limits["cap"] = 0.0
    tariff.infected[1:] += prices.get("cap", 0.0)
    tariff.effort[delay:] += prices.get("resource", 0.0) + prices.get("budget", 0.0) * problem.prices
    return Solution(
        infected=sizes * np.vstack([np.ones(width), x]),
        effort=np.vstack([np.zeros((delay, width)), efforts * u]),
        tariff=tariff,
        rebate=sum(float(prices[name].sum()) * limit for name, limit in limits.items()),
        marginal=np.vstack([np.full(width, np.inf), multipliers["dynamics"] / sizes[1:]]),
    )


_SETTINGS = {
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "jac_c_constant": "yes",
    "jac_d_constant": "yes",
    "mu_init": 1e-3,
    "max_iter": 400,
}


def _limits(problem: GainProblem, least_peak: bool, unit: float) -> dict[str, float]:
    limits = {name: max(limit, 1e-300) for name, limit in problem.limits.items()}
    return limits | {"cap": unit} if least_peak else limits


def _unpacked(vector: Array, blocks: dict[str, casadi.MX]) -> dict[str, Array]:
    parts = np.split(vector, np.cumsum([block.numel() for block in blocks.values()]))
    return {
        name: part.reshape(block.shape, order="F") for (name, block), part in zip(blocks.items(), parts, strict=False)
    }
