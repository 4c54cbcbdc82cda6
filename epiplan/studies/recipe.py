"""What every public function does around its own work: time it, name the file in errors, and record how to rerun it."""

import dataclasses
import functools
import inspect
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import ParamSpec, TypeVar

from epiplan.checks import located
from epiplan.output.content import Recipe
from epiplan.output.result import Result
from epiplan.scenario.document import Scenario, load

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer", bound=Result)


def study(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Decorate a public function. An argument called `scenario` arrives loaded, so `load` on it again is free."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        began = time.perf_counter()
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        scenario = call.arguments.get("scenario")
        if scenario is not None:
            scenario = call.arguments["scenario"] = load(scenario)
        with located(scenario.name) if scenario else nullcontext():
            result = function(*call.args, **call.kwargs)
        options = {
            name: value
            for name, value in call.arguments.items()
            if name == "seed" or (name != "scenario" and not _is_default(value, signature.parameters[name].default))
        }
        recipe = Recipe(function.__name__, options, scenario)
        warnings = (*result.warnings, *(_doubts_of_the_fit(scenario) if scenario else ()))
        return dataclasses.replace(result, seconds=time.perf_counter() - began, warnings=warnings, _recipe=recipe)

    return run


def _doubts_of_the_fit(scenario: Scenario) -> list[str]:
    """An answer is no surer than the fit that it rests on."""
    recorded = scenario.tables.get("fit", {}).get("warnings")
    return [f"From the fit: {warning}" for warning in recorded] if isinstance(recorded, list) else []


def _is_default(value: object, default: object) -> bool:
    return value is default or (isinstance(value, str | int | float | tuple | dict) and value == default)
