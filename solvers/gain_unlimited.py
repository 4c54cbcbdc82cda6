"""The best gains with no delay and no limit, found by CasADi in variables that stay near 1 at any horizon.

Infections span dozens of orders of magnitude over a year, so in the total cost the late gains are lost in rounding.
But the model is linear in I: what one more infected person on day k costs from then on depends only on the later
gains, and the best schedule lowers that cost for every k at once. So the variables are the gains and the logarithms of
those costs, and the objective is the sum of the logarithms, in which every day counts alike.
"""

from dataclasses import dataclass
from functools import lru_cache

import casadi
import numpy as np

from epiplan.models.uncertainty import Array
from epiplan.policies.gain_problem import GainProblem, Region
from epiplan.solvers.control.nlp import Solver

_NEGLIGIBLE = 1e-14  # stands in for a final cost of zero, which has no logarithm
_SNAP = 2e-8


@dataclass(frozen=True, eq=False)
class Tariff:
    """What things cost, by day and region. A limit enters through its multiplier, as a surcharge."""

    infected: Array  # per person, with a last row for the horizon
    effort: Array  # per unit
    strain: float  # per unit of effort times the gain

    @classmethod
    def of(cls, problem: GainProblem) -> "Tariff":
        infected = np.full((problem.horizon + 1, len(problem.regions)), problem.running_weight, dtype=float)
        infected[-1] = problem.final_weight
        return cls(
            infected, np.tile(problem.budget_weight * problem.prices, (problem.horizon, 1)), problem.effort_weight
        )


def unlimited_gains(problem: GainProblem, tariff: Tariff) -> Array:
    """Return the gains, by day and region, of least cost under `tariff` with no limits and no delay.

    Callers check the gains against a bound, so a region whose solve fails is given its greatest gain to start from.
    """
    return np.column_stack(
        [
            _one_region(region, tariff.infected[:, number], tariff.effort[:, number], tariff.strain)
            for number, region in enumerate(problem.regions)
        ]
    )


def snapped(gains: Array, most: Array | float, weight: Array | float = 1.0) -> Array:
    """Put on their bounds the gains that an interior-point method leaves a hair inside.

    The hair is thicker for a gain with little `weight` in the objective.
    """
    hair = np.clip(_SNAP / 10 / np.maximum(weight, 1e-300), _SNAP, 1e-2)
    return np.where(gains < hair * np.minimum(most, 1.0), 0.0, np.where(gains > (1 - hair) * most, most, gains))


def _one_region(region: Region, infected: Array, effort: Array, strain: float) -> Array:
    horizon, unit = len(effort), infected.max()
    if unit == 0:
        return np.zeros(horizon)
    most = min(region.max_gain, region.growth / region.relief * (1 - 1e-9))
    running = np.append(infected[:-1] / unit, max(infected[-1] / unit, _NEGLIGIBLE))
    spending = effort * most / unit
    scalars = (region.growth, region.relief * most, strain * most**2 / unit)
    outcome = _solver(horizon).solve(
        _start(running, spending, *scalars),
        lbx=np.repeat([0.0, -np.inf], horizon),
        ubx=np.repeat([1.0, np.inf], horizon),
        lbg=0.0,
        ubg=0.0,
        p=np.concatenate([running, spending, scalars]),
    )
    gains = snapped(most * outcome.x[:horizon], most) if outcome.converged else np.full(horizon, most)
    if infected[-1] == 0:
        gains[-1] = 0.0  # it changes only the infections at the horizon
    # Any gain from `most` up removes everyone. The greatest does so on the random paths too.
    return np.where(gains == most, region.max_gain, gains)


def _start(running: Array, spending: Array, growth: float, relief: float, strain: float) -> Array:
    """Return the variables for the cheapest of a few constant gains."""
    gains = np.array([0.01, 0.25, 0.5, 0.75, 0.99])[:, None]
    daily = running + np.pad(spending * gains + strain * gains**2, ((0, 0), (0, 1)))
    drift = np.arange(len(running)) * np.log(growth - relief * gains)
    logs = np.logaddexp.accumulate((np.log(np.maximum(daily, 1e-300)) + drift)[:, ::-1], axis=1)[:, ::-1] - drift
    best = logs.sum(axis=1).argmin()
    return np.append(np.full(len(spending), gains[best]), logs[best, :-1])


@lru_cache(maxsize=4)
def _solver(horizon: int) -> Solver:
    """Build the program, in which each gain is a share of its greatest."""
    gain, log_cost, spending = (casadi.MX.sym(name, horizon) for name in ("gain", "log_cost", "spending"))
    running = casadi.MX.sym("running", horizon + 1)
    growth, relief, strain = (casadi.MX.sym(name) for name in ("growth", "relief", "strain"))
    log_next = casadi.vertcat(log_cost, casadi.log(running[-1]))[1:]
    today = running[:-1] + (spending + strain * gain) * gain
    # Today's cost and that of the infections left tomorrow, as shares of the whole, add up to 1.
    shares = today * casadi.exp(casadi.fmin(-log_cost, 600)) + (growth - relief * gain) * casadi.exp(
        log_next - log_cost
    )
    program = {
        "x": casadi.vertcat(gain, log_cost),
        "p": casadi.vertcat(running, spending, growth, relief, strain),
        "f": casadi.sum1(log_cost),
        "g": -casadi.log(shares),
    }
    settings = {"bound_relax_factor": 0.0, "nlp_scaling_method": "none", "compl_inf_tol": 1e-10}
    return Solver(program, tolerance=1e-9, max_iterations=200, settings=settings)
