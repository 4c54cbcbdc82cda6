"""The [control] table."""

from typing import Any

import msgspec

from epiplan.checks import located, quote
from epiplan.errors import InputError
from epiplan.models.expression import NAME
from epiplan.models.model import Model
from epiplan.models.simulation import Scheme
from epiplan.policies.control import Budget, ControlProblem, Input
from epiplan.scenario.document import Scenario
from epiplan.scenario.model import read_model
from epiplan.scenario.schema import Keys, convert, read_table


class InputKeys(Keys):
    min: float
    max: float
    hold: float | None = None
    max_change: float | None = None
    initial: float | None = None


class BudgetKeys(Keys):
    spend: str | float
    max: float


class ControlKeys(Keys):
    horizon: float
    inputs: dict[str, Any]
    step: float = 1.0
    scheme: Scheme = "rk4"
    running_cost: str | float | None = None
    final_cost: str | float | None = None
    peak_cost: str | float | None = None
    limits: tuple[str, ...] = ()
    final_limits: tuple[str, ...] = ()
    budgets: tuple[BudgetKeys, ...] = ()
    replan: float | None = None
    lookahead: float | None = None
    plant: dict[str, float] = msgspec.field(default_factory=dict)


def read_control(scenario: Scenario) -> tuple[ControlProblem, ControlKeys]:
    """Return the scenario's problem, and its table for the keys that say how to re-plan."""
    keys = read_table(scenario, "control", ControlKeys)
    inputs = {
        name: Input(**msgspec.structs.asdict(convert(raw, InputKeys, f"control.inputs.{name}")))
        for name, raw in keys.inputs.items()
    }
    model = _read_model(scenario, keys)
    with located("control"):
        problem = ControlProblem(
            model=model,
            horizon=keys.horizon,
            step=keys.step,
            scheme=keys.scheme,
            inputs=inputs,
            running_cost=keys.running_cost,
            final_cost=keys.final_cost,
            peak_cost=keys.peak_cost,
            limits=keys.limits,
            final_limits=keys.final_limits,
            budgets=[Budget(budget.spend, budget.max) for budget in keys.budgets],
        )
    return problem, keys


def _read_model(scenario: Scenario, keys: ControlKeys) -> Model:
    for name in keys.inputs:
        if not NAME.fullmatch(name):
            raise InputError(f"control.inputs has the key {quote(name)}. A name has letters, digits and _ only.")
    return read_model(scenario, supplied=dict.fromkeys(keys.inputs, 0.0))
