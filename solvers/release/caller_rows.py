"""Read a caller's own Pyomo constraints into tables of numbers, refusing whatever would be lost on the way."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn

from epiplan.errors import InputError
from epiplan.policies.release.problem import ReleaseProblem
from epiplan.solvers.release.indicators import Indicators
from epiplan.solvers.release.limits import Array

# Adds constraints, and any variables that they need, to the Pyomo model that it is given.
AddConstraints = Callable[[Any], object]

MAX_CELLS = 60_000_000  # of batches times days times rows
_WIDEST_RATIO = 1e7  # between coefficients; past it, the tolerances of HiGHS can decide a row
_GIVEN = ("batches", "days", "released", "release", "day")
_UNDERSTOOD = {"Var", "BooleanVar", "Constraint", "Expression", "Param", "Set", "RangeSet", "SetOf", "Block", "Suffix"}


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row says ``low <= sum of by_day[batch, its day] + extras @ x <= high``, x being the caller's variables.

    A row is scaled so that its largest coefficient on an indicator is 1.
    """

    by_day: Array
    low: Array
    high: Array
    extras: Array
    extra_low: Array
    extra_high: Array
    whole: NDArray[np.bool_]


def read_rows(problem: ReleaseProblem, add: AddConstraints, last_day: int) -> Rows:
    """Let `add` write on a model that has only the indicators, for days 0 to `last_day`."""
    indicators = Indicators(problem, [(0, last_day)] * len(problem.batches))
    model = indicators.model
    given = {name: model.component(name) for name in _GIVEN}
    add(model)
    _check_components(model, given)
    conditions = list(_conditions(model))
    shape = len(problem.batches), last_day + 1, len(conditions)
    if math.prod(shape) > MAX_CELLS:
        most = MAX_CELLS // (shape[0] * shape[1])
        raise InputError(f"`constraints` adds {len(conditions):,} rows, and this problem takes at most {most:,}.")

    position = {name: index for index, name in enumerate(indicators.names)}
    coefficients, ends = np.zeros(shape), np.zeros((2, len(conditions)))
    extras: dict[int, tuple[Any, Array]] = {}
    for row, (name, low, body, high) in enumerate(conditions):
        terms = generate_standard_repn(body, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"The constraint {name} is not linear, and a MILP can only take linear ones.")
        pairs = list(zip(terms.linear_vars, terms.linear_coefs, strict=True))
        scale = _scale(name, terms.constant, pairs, model.released)
        ends[:, row] = (np.array(_numbers(low, high)) - terms.constant) / scale
        for variable, coefficient in pairs:
            if variable.parent_component() is model.released:
                batch, day = variable.index()
                coefficients[position[batch], day, row] = coefficient / scale
            else:
                extras.setdefault(id(variable), (variable, np.zeros(len(conditions))))[1][row] = coefficient / scale
    # A batch that goes on some day has every indicator from that day on at 1.
    np.cumsum(coefficients[:, ::-1], axis=1, out=coefficients[:, ::-1])
    variables = [variable for variable, _ in extras.values()]
    for variable in variables:
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f"The variable {variable.name} must range over an interval of reals or of integers.")
    columns = np.array([column for _, column in extras.values()]).reshape(len(extras), len(conditions)).T
    least, most_of = np.array([_numbers(*variable.bounds) for variable in variables]).reshape(-1, 2).T
    whole = np.array([variable.is_integer() for variable in variables], dtype=bool)
    return Rows(coefficients, ends[0], ends[1], columns, least, most_of, whole)


def _check_components(model: Any, given: dict[str, Any]) -> None:
    for name, component in given.items():
        if model.component(name) is not component:
            raise InputError(f"`constraints` may not replace model.{name}. Give your component another name.")
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind == "Objective":
            raise InputError("`constraints` may not add an objective. Use the batches' weights or release.objective.")
        if kind not in _UNDERSTOOD:
            raise InputError(
                f"{component.name} is a {kind}, and `constraints` takes only linear constraints. Turn it into those "
                "first, with a Pyomo transformation such as gdp.bigm or core.logical_to_linear."
            )


def _conditions(model: Any) -> Iterator[tuple[str, float | None, Any, float | None]]:
    """Yield the name, lower limit, body and upper limit of each row. A fixed or bounded indicator is a row too."""
    for (_, day), indicator in model.released.items():
        if indicator.fixed:
            indicator.unfix()
            yield indicator.name, indicator.value, indicator, indicator.value
        if indicator.bounds != (int(day == model.days.last()), 1):
            yield indicator.name, indicator.lb, indicator, indicator.ub
    for row in model.component_data_objects(pyo.Constraint, active=True):
        yield row.name, row.lb, row.body, row.ub


def _scale(name: str, constant: float, terms: list[tuple[Any, float]], indicators: Any) -> float:
    if not all(math.isfinite(number) for number in (constant, *(coefficient for _, coefficient in terms))):
        raise InputError(f"The constraint {name} has a coefficient that is not a finite number.")
    on_days = [abs(number) for variable, number in terms if number and variable.parent_component() is indicators]
    others = [abs(number) for variable, number in terms if number and variable.parent_component() is not indicators]
    scale = max(on_days) if on_days else min(others, default=1.0)
    if any(not 1 / _WIDEST_RATIO <= number / scale <= _WIDEST_RATIO for number in others):
        raise InputError(
            f"The coefficients of the constraint {name} are more than {_WIDEST_RATIO:,.0f} times apart, which HiGHS "
            "cannot resolve. For a big M, the number of days in model.days is enough."
        )
    return scale


def _numbers(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high
