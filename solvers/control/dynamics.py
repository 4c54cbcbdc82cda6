"""A control problem as one system: the model, with its costs, spending and clock added as further states."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import casadi
import numpy as np
from numpy.typing import NDArray

from epiplan.models.expression import Expression, parse
from epiplan.models.kernels import evaluate
from epiplan.models.model import Values
from epiplan.models.simulation import Scheme, advance
from epiplan.policies.control import TIME, ControlProblem, Limit

Array = NDArray[np.float64]
COST = "_running_cost"


@dataclass(frozen=True)
class Rule:
    """Anything that a plan must keep to. A "floor" stops an input from taking more people than a compartment has."""

    label: str
    limit: Limit
    kind: Literal["path", "final", "budget", "floor"]

    @property
    def at_end(self) -> bool:
        return self.kind in ("final", "budget")


class Dynamics:
    """The equations and rules of a problem. A plan is an array with a row for each step and a column for each input."""

    def __init__(self, problem: ControlProblem) -> None:
        self.problem = problem
        original = problem.model
        self.totals = {f"_spent_{number}": budget for number, budget in enumerate(problem.budgets)}
        added: dict[str, Any] = {COST: problem.running_cost or 0.0}
        added |= {name: budget.spend for name, budget in self.totals.items()}
        if TIME in problem.names and TIME not in (*original.states, *original.parameters):
            added[TIME] = 1.0
        self.model = dataclasses.replace(original, auxiliary={**original.auxiliary, **added})
        self.input_rows = [list(self.model.parameters).index(name) for name in problem.inputs]
        self.low = np.array([given.min for given in problem.inputs.values()], dtype=float)
        self.high = np.array([given.max for given in problem.inputs.values()], dtype=float)
        self.rules = (
            *(Rule(str(limit), limit, "path") for limit in problem.limits),
            *(Rule(f"{limit} at the end", limit, "final") for limit in problem.final_limits),
            *(Rule(str(budget), Limit(name, "<=", budget.max), "budget") for name, budget in self.totals.items()),
            *(Rule(f"{name} >= 0", Limit(name, ">=", 0), "floor") for name in self._drainable()),
        )
        self._steppers: dict[tuple[int, Scheme, int], casadi.Function] = {}

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The states on which the costs and rules depend. The solver leaves out the rest, such as the recovered."""
        named = self.problem.names.union(*(rule.limit.names for rule in self.rules))
        return self.influences(named)

    def influences(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the states among `names`, and those that act on them."""
        model, found, size = self.model, set(names), -1
        while len(found) > size:
            size = len(found)
            found.update(*(flow.rate.names for flow in model.flows if found & {flow.source, flow.target}))
            found.update(*(parse(rate).names for name, rate in model.auxiliary.items() if name in found))
        return tuple(name for name in model.states if name in found)

    def parameters(self, times: Array, values: Values | None = None) -> Array:
        """Return the parameters in force at each time, as (time, parameter) or, for a batch, (time, parameter, run)."""
        regimes = self.model.regimes(values)
        shape = np.broadcast_shapes(*map(np.shape, (values or {}).values()))
        table = np.array([[np.broadcast_to(value, shape) for value in regime] for regime in regimes.values()], float)
        return table[np.searchsorted(list(regimes), times + 1e-9 * self.problem.step, side="right") - 1]

    def follow(
        self, plan: Array, values: Values | None = None, *, first: int = 0, split: int = 1, scheme: Scheme | None = None
    ) -> "Course":
        """Simulate a plan from step `first`, taking `split` smaller steps for each of its own.

        This is the shared `advance`, run by CasADi for one set of values and by NumPy for a batch. Unlike `run`, it
        lets a bad plan go negative or overflow, so that the caller can score it.
        """
        step, scheme = self.problem.step / split, scheme or self.problem.scheme
        times = (first * split + np.arange(len(plan) * split + 1)) * step
        parameters = self._with_inputs(self.parameters(times, values), plan, split)
        states = np.empty((len(times), len(self.model.states), *parameters.shape[2:]))
        for column, value in enumerate(self.model.initial_state(values)):
            states[0, column] = value
        if states.ndim == 2:
            buffer, call = self._stepper(split, scheme, len(times) - 1).buffer()
            buffer.set_arg(0, states[0].data)
            buffer.set_arg(1, parameters[:-1].data)
            buffer.set_res(0, states[1:].data)
            call()
        else:
            with np.errstate(all="ignore"):
                for number in range(len(times) - 1):
                    states[number + 1] = advance(
                        self.model.derivative(), states[number], parameters[number], step, scheme
                    )
        return Course(self, times, states, parameters)

    def course(self, times: Array, states: Array, plan: Array, values: Values | None = None) -> "Course":
        """Wrap states that were simulated elsewhere."""
        return Course(self, times, states, self._with_inputs(self.parameters(times, values), plan, 1))

    def _with_inputs(self, parameters: Array, plan: Array, split: int) -> Array:
        inputs = np.vstack([np.repeat(plan, split, axis=0), plan[-1]])  # the last decision also meets the last point
        parameters[:, self.input_rows] = inputs if parameters.ndim == 2 else inputs[:, :, None]
        return parameters

    def _stepper(self, split: int, scheme: Scheme, count: int) -> casadi.Function:
        if (key := (split, scheme, count)) not in self._steppers:
            state, parameters = self._symbols()
            slopes = self.model.derivative("casadi")
            after = advance(slopes, state.nz, parameters.nz, self.problem.step / split, scheme)
            self._steppers[key] = casadi.Function("step", [state, parameters], [casadi.vertcat(*after)]).mapaccum(count)
        return self._steppers[key]

    def _symbols(self) -> tuple[casadi.SX, casadi.SX]:
        return casadi.SX.sym("state", len(self.model.states)), casadi.SX.sym("parameters", len(self.model.parameters))

    def _drainable(self) -> list[str]:
        """Return the compartments with an outflow, such as doses a day, that does not stop when they are empty."""
        model = self.model
        anything = dict.fromkeys((*model.states, *model.parameters), np.float64(0.37))
        anything |= {name: np.float64(0.61 + 0.01 * number) for number, name in enumerate(model.states)}
        with np.errstate(all="ignore"):
            found = {
                flow.source
                for flow in model.flows
                if flow.source and evaluate(flow.rate, anything | {flow.source: np.float64(0)}) != 0
            }
        return [name for name in model.compartments if name in found]


@dataclass(frozen=True, eq=False)
class Course:
    """What a plan leads to. Everything has a row for each time and, for a batch, a column for each run."""

    dynamics: Dynamics
    times: Array
    states: Array
    parameters: Array

    @cached_property
    def values(self) -> Mapping[str, Array]:
        model = self.dynamics.model
        columns = (*self.states.swapaxes(0, 1), *self.parameters.swapaxes(0, 1))
        return dict(zip((*model.states, *model.parameters), columns, strict=True))

    def curve(self, formula: Expression) -> Array:
        with np.errstate(all="ignore"):
            return evaluate(formula, self.values) + np.zeros_like(self.values[COST])

    @cached_property
    def costs(self) -> dict[str, Any]:
        """The running, final and peak costs, of those that the problem has."""
        problem, costs = self.dynamics.problem, {}
        if problem.running_cost:
            costs["running"] = self.values[COST][-1]
        if problem.final_cost:
            costs["final"] = self.curve(problem.final_cost)[-1]
        if problem.peak_cost:
            costs["peak"] = self.curve(problem.peak_cost).max(axis=0)
        return costs

    @property
    def cost(self) -> Any:
        return sum(self.costs.values())

    def excess(self, rule: Rule) -> Array:
        """Return by how much a rule is broken at each time: minus infinity where it does not apply."""
        with np.errstate(all="ignore"):
            excess = rule.limit.excess(self.curve(rule.limit.value), self.curve(rule.limit.bound))
        if rule.at_end:
            excess[:-1] = -np.inf
        return np.where(np.isnan(excess), np.inf, excess)

    def size(self, rule: Rule) -> Any:
        """Return the magnitude against which a rule's excess is judged: its bound or, if that is zero, its terms."""
        bound = np.abs(self.curve(rule.limit.bound)).max(axis=0)
        value = np.abs(self.curve(rule.limit.value)).max(axis=0)
        return np.where(bound > 0, bound, np.where(value > 0, value, 1.0))

    @cached_property
    def misses(self) -> Array:
        """Each rule's worst excess as a share of its size."""
        with np.errstate(all="ignore"):
            shares = [self.excess(rule).max(axis=0) / self.size(rule) for rule in self.dynamics.rules]
        return np.nan_to_num(np.reshape(shares, (len(shares), *self.states.shape[2:])), nan=np.inf)

    @property
    def miss(self) -> Any:
        """The worst of `misses`, or zero if every rule is kept."""
        return self.misses.max(axis=0, initial=0.0)
