"""What every public function does around its own work: time it, name the file in errors, and record how to rerun it."""

import dataclasses
import functools
import inspect
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from epiplan.checks import located
from epiplan.errors import InputError
from epiplan.output.content import Recipe
from epiplan.output.files import spare_inputs
from epiplan.output.result import Result
from epiplan.scenario.document import Scenario, load

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer", bound=Result)
FROM_THE_FIT = "From the fit: "
_READ = ("source", "mobility", "cases")  # the arguments that name case files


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
        options = _options(call)
        inputs = [file for name in _READ if name in options for file in _case_files(options[name])]
        inputs += [Path(scenario.name).absolute()] if scenario else []
        spare_inputs(filter(None, [call.arguments.get("save")]), inputs)
        with located(scenario.name) if scenario else nullcontext():
            result = function(*call.args, **call.kwargs)
        recipe = Recipe(function.__name__, options, scenario, inputs, _from_the_fit(scenario, "notes"))
        warnings = (*result.warnings, *_from_the_fit(scenario, "warnings"))
        return dataclasses.replace(result, seconds=time.perf_counter() - began, warnings=warnings, _recipe=recipe)

    return run


def _options(call: inspect.BoundArguments) -> dict[str, Any]:
    """Return the keywords that give the same answer again, and write nothing."""
    options: dict[str, Any] = {}
    for name, value in call.arguments.items():
        parameter = call.signature.parameters[name]
        if parameter.kind is parameter.VAR_KEYWORD:
            options |= {key: given for key, given in value.items() if given}
        elif name == "seed" or not (name in ("scenario", "save") or _is_default(value, parameter.default)):
            options[name] = value
    return options


def _case_files(source: Any) -> list[Path]:
    from epiplan.casefiles.sources import list_items

    with suppress(InputError):  # reading it will say what is wrong
        return [item.content.absolute() for item in list_items(source)[1] if isinstance(item.content, Path)]
    return []


def _from_the_fit(scenario: Scenario | None, key: str) -> list[str]:
    """An answer is no surer than the fit that it rests on."""
    recorded = scenario.tables.get("fit", {}).get(key) if scenario else None
    return [f"{FROM_THE_FIT}{sentence}" for sentence in recorded] if isinstance(recorded, list) else []


def _is_default(value: object, default: object) -> bool:
    return value is default or (isinstance(value, str | int | float | tuple | dict) and value == default)
