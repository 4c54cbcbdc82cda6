"""The [model] and [uncertainty] tables."""

import dataclasses
import datetime as dt
from collections.abc import Mapping
from typing import Any

import msgspec

from epiplan.checks import check_number, located
from epiplan.errors import InputError
from epiplan.models.catalog import CATALOG, built_in
from epiplan.models.expression import NAME, parse
from epiplan.models.model import Change, Flow, Model
from epiplan.models.uncertainty import Beta, Distribution, Empirical, Uncertainty
from epiplan.scenario.document import Scenario
from epiplan.scenario.schema import Keys, convert, day_number, read_table


class FlowKeys(Keys, kw_only=True):
    source: str | None = msgspec.field(default=None, name="from")
    to: str | None = None
    rate: str | float


class ModelKeys(Keys):
    name: str | None = None
    population: float | None = None
    compartments: tuple[str, ...] = ()
    flows: tuple[FlowKeys, ...] = ()
    auxiliary: dict[str, str | float] = msgspec.field(default_factory=dict)
    parameters: dict[str, float] = msgspec.field(default_factory=dict)
    initial: dict[str, float | str] = msgspec.field(default_factory=dict)
    changes: tuple[dict[str, Any], ...] = ()
    start_date: dt.date | None = None


class DistributionKeys(Keys):
    uniform: tuple[float, float] | None = None
    beta: tuple[float, float] | None = None
    range: tuple[float, float] | None = None
    empirical: tuple[float, ...] | None = None
    constant: float | None = None


def read_model(scenario: Scenario, supplied: Mapping[str, float] | None = None) -> Model:
    """Build the scenario's model. `supplied` adds parameters that another table defines, such as control inputs."""
    keys = read_table(scenario, "model", ModelKeys)
    if "uncertainty" in scenario.tables and keys.name in CATALOG:
        laws = read_uncertainty(scenario).distributions
        supplied = {name: laws[name].mean for name in CATALOG[keys.name].required if name in laws} | dict(
            supplied or {}
        )
    with located("model"):
        changes = [_change(raw, keys.start_date) for raw in keys.changes]
        flows = [Flow(flow.source, flow.to, flow.rate) for flow in keys.flows]
        parameters = {**(supplied or {}), **keys.parameters}
        if keys.compartments and keys.name not in CATALOG:
            if keys.population is not None:
                check_number("population", keys.population, above=0)
                parameters["N"] = keys.population
            return Model(
                name=keys.name or "declared",
                compartments=keys.compartments,
                flows=flows,
                auxiliary=keys.auxiliary,
                parameters=parameters,
                initial=keys.initial,
                changes=changes,
                start_date=keys.start_date,
            )
        return _extended(keys, parameters, flows, changes, _named_elsewhere(scenario))


def _named_elsewhere(scenario: Scenario) -> set[str]:
    """Return the names that other tables' formulas may use, such as a price in a cost."""
    return set(NAME.findall(str([scenario.tables.get(table) for table in ("control", "distancing")])))


def _extended(
    keys: ModelKeys, parameters: dict[str, float], flows: list[Flow], changes: list[Change], mentioned: set[str]
) -> Model:
    """Return a built-in model with whatever the scenario adds to it."""
    if keys.name is None:
        raise InputError(f"give a name ({', '.join(CATALOG)}), or declare compartments and flows.")
    if keys.population is None and keys.name in CATALOG:
        raise InputError("population is missing.")
    formulas = [*keys.auxiliary.values(), *keys.initial.values(), *(flow.rate for flow in flows)]
    formulas += [formula for change in changes for formula in change.parameters.values()]  # type: ignore[misc]
    mentioned |= {name for formula in formulas if not isinstance(formula, float) for name in parse(formula).names}
    template = CATALOG.get(keys.name)
    own = (*template.required, *template.defaults) if template else ()
    # A parameter that no formula mentions goes to the built-in model, which rejects it as misspelt.
    added = {
        name: value
        for name, value in parameters.items()
        if name not in own and name != "N" and (name in mentioned or name not in keys.parameters)
    }
    standard = {name: value for name, value in parameters.items() if name not in added}
    model = built_in(keys.name, population=keys.population or 0, parameters=standard)
    return dataclasses.replace(
        model,
        compartments=(*model.compartments, *keys.compartments),
        flows=(*model.flows, *flows),
        auxiliary={**model.auxiliary, **keys.auxiliary},
        parameters={**model.parameters, **added},
        initial={**model.initial, **keys.initial},
        changes=changes,
        start_date=keys.start_date,
    )


def _change(raw: Mapping[str, Any], start_date: dt.date | None) -> Change:
    values = dict(raw)
    moments = [values.pop(key) for key in ("day", "date") if key in values]
    if len(moments) != 1:
        raise InputError("each of changes needs one day, as in { day = 270, beta = 20.0 }.")
    day = day_number("changes: day", moments[0], start_date)
    return Change(day, convert(values, dict[str, float | str], "changes"))


def read_uncertainty(scenario: Scenario) -> Uncertainty:
    """Read [uncertainty], which may be absent. The caller checks its names, since not all need be the model's."""
    table = dict(scenario.tables.get("uncertainty", {}))
    draws = convert(table.pop("draws", {}), dict[str, tuple[float, ...]], "uncertainty.draws")
    laws = {name: read_distribution(raw, f"uncertainty.{name}") for name, raw in table.items()}
    with located("uncertainty"):
        return Uncertainty(laws, draws)


def read_distribution(raw: Any, key: str) -> Distribution:
    keys = convert(raw if isinstance(raw, Mapping) else {"constant": convert(raw, float, key)}, DistributionKeys, key)
    with located(key):
        match keys:
            case DistributionKeys((low, high), None, None, None, None):
                return Beta(low, high)
            case DistributionKeys(None, (a, b), ends, None, None):
                return Beta(*(ends or (0.0, 1.0)), a=a, b=b)
            case DistributionKeys(None, None, None, tuple(values), None):
                return Empirical(values)
            case DistributionKeys(None, None, None, None, float(value)):
                return Empirical((value,))
        raise InputError(
            "give one of uniform = [low, high], beta = [a, b] (with range = [low, high] if not 0 to 1), "
            "empirical = [values] or constant = value."
        )
