"""A caller's own Pyomo constraints, in a form that the exact search can test many schedules against."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn

from epiplan.errors import InputError, SolverError
from epiplan.policies.release.problem import ReleaseProblem
from epiplan.solvers.release.indicators import Indicators

# Adds constraints, and any variables that they need, to the Pyomo model that it is given.
AddConstraints = Callable[[Any], object]
_TOLERANCE = 1e-7


class CallerRules:
    """The caller's rows as tables: what each batch adds to each row, by the day on which it goes."""

    def __init__(self, problem: ReleaseProblem, add: AddConstraints, days: range) -> None:
        self.add, self.days = add, days
        indicators = Indicators(problem, [(days[0], days[-1])] * len(problem.batches), days)
        model = indicators.model
        add(model)
        if next(model.component_data_objects(pyo.Objective, active=True), None) is not None:
            raise InputError("`constraints` may not add an objective. Use the batches' weights or release.objective.")
        # A variable that the caller fixed or bounded is a rule too.
        rows = [
            (row.name, row.lb, row.body, row.ub) for row in model.component_data_objects(pyo.Constraint, active=True)
        ]
        for variable in model.component_data_objects(pyo.Var):
            if variable.fixed:
                rows.append((variable.name, variable.value, variable, variable.value))
                variable.unfix()
        rows += [
            (y.name, y.lb, y, y.ub) for (_, day), y in model.released.items() if day < days[-1] and y.bounds != (0, 1)
        ]

        position = {name: index for index, name in enumerate(indicators.names)}
        self._limits = np.array(
            [(-np.inf if lb is None else lb, np.inf if ub is None else ub) for _, lb, _, ub in rows]
        )
        self._tables = np.zeros((len(position), len(days), len(rows)))
        self._extras: dict[int, tuple[Any, Any]] = {}  # the caller's own variables, each with its column
        for number, (name, _, body, _) in enumerate(rows):
            terms = generate_standard_repn(body, quadratic=False)
            if not terms.is_linear():
                raise InputError(f"The constraint {name} is not linear, and a MILP can only take linear ones.")
            self._limits[number] -= terms.constant
            for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
                if variable.parent_component() is model.released:
                    batch, day = variable.index()
                    self._tables[position[batch], : day - days[0] + 1, number] += coefficient
                else:
                    self._extras.setdefault(id(variable), (variable, np.zeros(len(rows))))[1][number] += coefficient
        self._completable: dict[bytes, bool] = {}

    def first_allowed(self, schedules: NDArray[np.uint16], deadline: float = np.inf) -> int | None:
        """Return the position of the first schedule that satisfies every row."""
        if not len(self._limits):
            return 0
        plain = ~np.any([column for _, column in self._extras.values()] or [np.zeros(len(self._limits))], axis=0)
        low, high = self._limits.T
        for start in range(0, len(schedules), 1000):
            chunk = schedules[start : start + 1000].astype(int) - self.days[0]
            values = sum(table[days] for table, days in zip(self._tables, chunk.T, strict=True))
            met = (values >= low - _TOLERANCE) & (values <= high + _TOLERANCE)
            for row in np.flatnonzero(met[:, plain].all(axis=1)):
                if time.perf_counter() > deadline:
                    raise TimeoutError
                if not self._extras or self._can_complete(low - values[row], high - values[row], ~plain):  # type: ignore[index]
                    return start + int(row)
        return None

    def _can_complete(self, low: Any, high: Any, rows: Any) -> bool:
        """Say whether the caller's own variables have values that satisfy the rows they are in."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        key = low[rows].tobytes() + high[rows].tobytes()
        if key not in self._completable:
            variables, columns = zip(*self._extras.values(), strict=True)
            ends = [(-np.inf if x.lb is None else x.lb, np.inf if x.ub is None else x.ub) for x in variables]
            answer = milp(
                np.zeros(len(variables)),
                integrality=np.array([x.is_integer() for x in variables]),
                bounds=Bounds(*np.array(ends).T),
                constraints=LinearConstraint(np.array(columns).T[rows], low[rows], high[rows]),
                options={"presolve": False},
            )
            if answer.status not in (0, 2):
                raise SolverError(f"HiGHS could not test a schedule against your constraints: {answer.message}")
            self._completable[key] = answer.status == 0
        return self._completable[key]
