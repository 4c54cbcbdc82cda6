"""The benchmark's problems as a careful user would write them for CasADi's Opti and for rockit.

Both are given every ordinary advantage: shares of the population instead of people, no state that nothing depends on,
simple bounds where possible, and a first guess simulated from a constant input that keeps the limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import rockit


@dataclass(frozen=True, kw_only=True)
class Case:
    """The last state is the infected, and a budget applies to the last input."""

    slopes: Callable[[Any, Any], list[Any]]
    initial: Sequence[float]
    highest: Sequence[float]
    guess: Sequence[float]
    horizon: float
    steps: int
    scheme: str = "rk4"
    running_cost: Callable[[Any, Any], Any] = lambda x, u: 0
    final_cost: Callable[[Any], Any] = lambda x: 0
    cap: float | None = None
    budget: float | None = None


def _step(case: Case) -> casadi.Function:
    x, u, h = casadi.SX.sym("x", len(case.initial)), casadi.SX.sym("u", len(case.guess)), case.horizon / case.steps
    f = casadi.Function("f", [x, u], [casadi.vertcat(*case.slopes(x, u)), case.running_cost(x, u)])
    k1, c1 = f(x, u)
    if case.scheme == "euler":
        return casadi.Function("step", [x, u], [x + h * k1, h * c1])
    k2, c2 = f(x + h / 2 * k1, u)
    k3, c3 = f(x + h / 2 * k2, u)
    k4, c4 = f(x + h * k3, u)
    return casadi.Function(
        "step", [x, u], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4), h / 6 * (c1 + 2 * c2 + 2 * c3 + c4)]
    )


def _guess(case: Case, step: casadi.Function) -> Any:
    return np.column_stack([case.initial, step.mapaccum(case.steps)(case.initial, case.guess)[0].full()])


def _options(expand: bool, tolerance: float) -> dict[str, Any]:
    ipopt = {"sb": "yes", "print_level": 0, "tol": tolerance, "max_iter": 500}
    return {"expand": expand, "detect_simple_bounds": True, "print_time": False, "ipopt": ipopt}


def with_opti(case: Case, expand: bool, tolerance: float) -> float:
    step, opti = _step(case), casadi.Opti()
    x, u = opti.variable(len(case.initial), case.steps + 1), opti.variable(len(case.guess), case.steps)
    after, costs = step.map(case.steps)(x[:, :-1], u)
    opti.minimize(casadi.sum2(costs) + case.final_cost(x[:, -1]))
    opti.subject_to(x[:, 1:] == after)
    opti.subject_to(x[:, 0] == casadi.DM(case.initial))
    for row, highest in enumerate(case.highest):
        opti.subject_to(opti.bounded(0, u[row, :], highest))
        opti.set_initial(u[row, :], case.guess[row])
    if case.cap is not None:
        opti.subject_to(x[-1, 1:] <= case.cap)
    if case.budget is not None:
        opti.subject_to(casadi.sum2(u[-1, :]) * case.horizon / case.steps <= case.budget)
    opti.set_initial(x, _guess(case, step))
    opti.solver("ipopt", _options(expand, tolerance))
    return float(opti.solve().value(opti.f))


def with_rockit(case: Case, expand: bool, tolerance: float) -> float:
    ocp = rockit.Ocp(T=case.horizon)
    x, u = ocp.state(len(case.initial)), ocp.control(len(case.guess))
    ocp.set_der(x, casadi.vertcat(*case.slopes(x, u)))
    for cost, total in ((case.running_cost(x, u), ocp.integral), (case.final_cost(x), ocp.at_tf)):
        if isinstance(cost, casadi.MX):
            ocp.add_objective(total(cost))
    ocp.subject_to(ocp.at_t0(x) == casadi.DM(case.initial))
    ocp.subject_to(0 <= (u <= casadi.DM(case.highest)))  # noqa: SIM300 (this is how rockit spells a range)
    if case.cap is not None:
        ocp.subject_to(x[-1] <= case.cap, include_first=False)
    if case.budget is not None:
        ocp.subject_to(ocp.sum(u[-1]) * case.horizon / case.steps <= case.budget)
    ocp.method(rockit.MultipleShooting(N=case.steps, intg="rk" if case.scheme == "rk4" else "expl_euler"))
    ocp.solver("ipopt", _options(expand, tolerance))
    # rockit's own set_initial takes quadratic time, so the guess goes straight to the Opti beneath it.
    states, inputs = ocp.sample(x, grid="control")[1], ocp.sample(u, grid="control-")[1]
    ocp._method.opti.set_initial(states, _guess(case, _step(case)))
    ocp._method.opti.set_initial(inputs, np.tile(np.c_[list(case.guess)], case.steps))
    return float(ocp.solve().value(ocp.objective))
