"""What a batch of parameter sets predicts, and how that is scored against the counts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiplan.models.model import Model, Values
from epiplan.models.simulation import Scheme, advance
from epiplan.models.uncertainty import Array
from epiplan.policies.fitting import REGULATED, Observations
from epiplan.solvers.fitting.space import LOCKDOWN_DAY

# Counts by name, with days along the last axis.
Curves = Mapping[str, Array]

# Zhang, Hota and Kapoor: 0.3 R2(daily change) + 0.7 (0.7 R2(active) + 0.3 R2(removed)).
_CHANGE_WEIGHT = 0.3
_REMOVED_WEIGHT = 0.7 * 0.3


def scheme_of(model: Model) -> Scheme:
    """Release plans take daily steps, while the regulated model is a differential equation."""
    return "rk4" if model.name == REGULATED else "euler"


def observe(model: Model, states: Mapping[str, Array], values: Values) -> dict[str, Array]:
    """Return what case files report, from states with days along the first axis."""
    if model.name == REGULATED:
        infections = model.rates()([states[name] for name in model.states], model.regimes(values)[0])[0]
        return {"new_cases": infections.T}
    return {"active": states["I"].T, "removed": states["R"].T}


def predict(model: Model, values: Values, last_day: int, scheme: Scheme | None = None) -> dict[str, Array]:
    """Return the curves of each run. One whose rates are too fast for a daily step is NaN, and spares the others."""
    values = {name: np.ascontiguousarray(column) for name, column in values.items()}
    states = np.empty((last_day + 1, len(model.states), len(values["I"])))
    states[0] = state = tuple(np.broadcast_arrays(*model.initial_state(values)))
    daily = (scheme or scheme_of(model)) == "euler"
    kernel = model.next_day() if daily else model.derivative()
    with np.errstate(all="ignore"):
        for day, parameters in enumerate(_daily_parameters(model, values, last_day), start=1):
            states[day] = state = kernel(state, parameters) if daily else advance(kernel, state, parameters, 1, "rk4")
        states[..., ~(states >= 0).all(axis=(0, 1))] = np.nan
        return observe(model, dict(zip(model.states, states.swapaxes(0, 1), strict=True)), values)


def _daily_parameters(model: Model, values: Values, days: int) -> Iterator[Any]:
    """Yield each day's parameters. A lockdown day being fitted may be a fraction, which blends the two sides."""
    regimes = model.regimes(values)
    change = max(regimes)
    before, after = regimes[0], regimes[change]
    for day in range(days):
        if LOCKDOWN_DAY in values:
            share = np.minimum(np.maximum(day + 1 - values[LOCKDOWN_DAY], 0.0), 1.0)
            yield [old if old is new else old + share * (new - old) for old, new in zip(before, after, strict=True)]
        else:
            yield before if day < change else after


@dataclass(frozen=True, eq=False)
class Score:
    """A weighted mean of R2 values. One minus it is the squared distance between two `vector`s."""

    observations: Observations

    def on_report_days(self, curves: Curves) -> dict[str, Array]:
        days = self.observations.days
        every_day = len(days) == days[-1] + 1
        return {name: curves[name][..., slice(len(days)) if every_day else days] for name in self.observations.series}

    def vector(self, reports: Curves) -> Array:
        terms = self._terms(reports)
        scales = {name: np.sqrt(weight / self._spreads[name]) for name, weight in self.weights.items()}
        return np.concatenate([terms[name] * scale for name, scale in scales.items()], axis=-1)

    def r2(self, reports: Curves) -> dict[str, float]:
        terms, seen = self._terms(reports), self._terms(self.observations.series)
        return {
            name: float(1 - np.square(terms[name] - seen[name]).sum() / self._spreads[name]) for name in self.weights
        }

    @cached_property
    def weights(self) -> dict[str, float]:
        """R2 is undefined for a series that never moves, so its weight goes to the lead series."""
        others = {"change": _CHANGE_WEIGHT, "removed": _REMOVED_WEIGHT}
        lead = self.observations.lead
        moving = {name: weight for name, weight in others.items() if self._spreads.get(name, 0) > 1e-18}
        return {lead: 1 - sum(moving.values()), **moving}

    @cached_property
    def _spreads(self) -> dict[str, float]:
        return {name: float(np.var(term) * len(term)) for name, term in self._terms(self.observations.series).items()}

    def _terms(self, reports: Curves) -> Curves:
        if "active" not in reports:
            return reports
        return {**reports, "change": np.diff(reports["active"]) / np.diff(self.observations.days)}
