"""What a caller's own constraints do in the MILP: narrow the windows, join the relaxation, and judge schedules."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from epiplan.errors import InputError, SolverError
from epiplan.progress import seconds_until
from epiplan.solvers.release.caller_rows import Rows
from epiplan.solvers.release.indicators import Indicators, require
from epiplan.solvers.release.limits import Array
from epiplan.solvers.release.stages import Window

_TOLERANCE = 1e-7
_SLACK = 1e-6  # so that rounding in the relaxation cannot cut off a schedule that meets a row exactly
_PASSES = 4  # of narrowing, which is valid wherever it stops


class CallerRules:
    """`windows` are the days that each batch may take under the scenario's own rules."""

    def __init__(self, rows: Rows, windows: Sequence[Window], deadline: float) -> None:
        self._rows, self._windows, self._deadline = rows, windows, deadline
        self._plain = ~rows.extras.any(axis=1)  # the rows without a variable of the caller's
        self._completable: dict[bytes, bool] = {}

    def windows(self, placed: Mapping[int, int]) -> list[Window] | None:
        """Return the days that the rows leave each batch, once some are `placed`, or None if they leave one none."""
        rows = self._rows
        with np.errstate(invalid="ignore"):
            reach = np.where(rows.extras != 0, rows.extras * np.stack([rows.extra_low, rows.extra_high])[:, None], 0)
        low = rows.low - reach.max(axis=0).sum(axis=1) - _TOLERANCE
        high = rows.high - reach.min(axis=0).sum(axis=1) + _TOLERANCE
        days = [
            np.array([placed[batch]]) if batch in placed else np.arange(first, last + 1)
            for batch, (first, last) in enumerate(self._windows)
        ]
        for _ in range(_PASSES):
            if time.perf_counter() > self._deadline or not all(map(len, days)):
                break
            values = [table[own] for table, own in zip(rows.by_day, days, strict=True)]
            least, most = (np.array([end(value, axis=0) for value in values]) for end in (np.min, np.max))
            for batch, value in enumerate(values):  # a day stays if the others can still make up each row
                fits = value + (least.sum(axis=0) - least[batch]) <= high
                fits &= value + (most.sum(axis=0) - most[batch]) >= low
                days[batch] = days[batch][fits.all(axis=1)]
            if list(map(len, days)) == list(map(len, values)):
                break
        return [(int(own[0]), int(own[-1])) for own in days] if all(map(len, days)) else None

    def add_to(self, indicators: Indicators) -> None:
        """Write the rows on a model, for the days in its windows."""
        rows, model = self._rows, indicators.model
        model.callers_variables = pyo.Var(
            range(len(rows.whole)),
            domain=lambda _, column: pyo.Integers if rows.whole[column] else pyo.Reals,
            bounds=lambda _, column: (rows.extra_low[column], rows.extra_high[column]),
        )
        variables, blocks, constants = [*model.callers_variables.values()], [rows.extras.T], np.zeros(len(rows.low))
        for batch, (first, last) in enumerate(indicators.windows):
            variables += [indicators.out(batch, day) for day in range(first, last)]
            blocks.append(-np.diff(rows.by_day[batch, first : last + 1], axis=0))
            constants += rows.by_day[batch, last]
        model.callers_rows = pyo.ConstraintList()
        for row, low, high in zip(np.vstack(blocks).T, rows.low - constants, rows.high - constants, strict=True):
            if len(used := np.flatnonzero(row)):
                body = pyo.quicksum(float(row[column]) * variables[column] for column in used)
                model.callers_rows.add((low - _SLACK, body, high + _SLACK))
            else:
                require(model.callers_rows, bool(low - _TOLERANCE <= 0 <= high + _TOLERANCE))

    def first_allowed(self, schedules: NDArray[np.uint16]) -> int | None:
        """Return the position of the first schedule that satisfies every row."""
        rows, plain = self._rows, self._plain
        for start in range(0, len(schedules), 1000):
            chunk = schedules[start : start + 1000]
            values = np.sum([table[days] for table, days in zip(rows.by_day, chunk.T, strict=True)], axis=0)
            met = (values >= rows.low - _TOLERANCE) & (values <= rows.high + _TOLERANCE)
            for position in np.flatnonzero(met[:, plain].all(axis=1)):
                if plain.all() or self._can_complete(values[position, ~plain]):
                    return start + int(position)
        return None

    def _can_complete(self, values: Array) -> bool:
        """Say whether the caller's variables can satisfy their rows, to which a schedule has added `values`."""
        if (key := values.tobytes()) not in self._completable:
            seconds_until(self._deadline)
            rows = self._rows
            point = self._solve(values, rows.extra_low, rows.extra_high)
            if point is not None and np.any(rows.whole & (point != point.round())):
                low, high = (np.where(rows.whole, point.round(), end) for end in (rows.extra_low, rows.extra_high))
                if self._solve(values, low, high) is None:
                    raise InputError(
                        "A big M in `constraints` is so large that HiGHS meets the rows with a variable that is only "
                        "nearly an integer. The number of days in model.days is enough."
                    )
            self._completable[key] = point is not None
        return self._completable[key]

    def _solve(self, values: Array, low: Array, high: Array) -> Any:
        """Return values between `low` and `high` for the caller's variables, or None if there are none."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        rows, used = self._rows, ~self._plain
        answer = milp(
            np.zeros(len(low)),
            integrality=rows.whole.astype(int),
            bounds=Bounds(low, high),
            constraints=LinearConstraint(rows.extras[used], rows.low[used] - values, rows.high[used] - values),
            options={"presolve": False, "time_limit": max(self._deadline - time.perf_counter(), 1.0)},
        )
        if answer.status == 1:
            raise TimeoutError
        if not (answer.success or "infeasible" in answer.message):  # a faulty model has the same status number
            raise SolverError(f"HiGHS could not test a schedule against your constraints: {answer.message}")
        return answer.x if answer.success else None
