"""Step a model forward: one run with numbers, or a batch of runs with arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from epiplan.checks import check_choice, check_number
from epiplan.errors import InputError
from epiplan.models.kernels import Kernel
from epiplan.models.model import MAX_DAYS, Model, Values

Scheme = Literal["euler", "rk4"]
State = tuple[Any, ...]

# policy(step number, state by name) -> parameters to use in that step
Policy = Callable[[int, Mapping[str, Any]], Values]
# Amounts to add to states at once, by step number, or from jump(step number, state by name)
Jump = Mapping[int, Values] | Callable[[int, Mapping[str, Any]], Values | None]

MAX_STEPS = 1_000_000
_ROUNDING = 1e-12  # of the people on day 0; an emptied compartment may come out this far below zero


def advance(derivative: Kernel, state: Sequence[Any], parameters: Sequence[Any], step: Any, scheme: Scheme) -> State:
    """Take one step. This is plain arithmetic, so CasADi symbols pass through it as numbers and arrays do."""

    def moved(slopes: Sequence[Any], time: Any) -> State:
        return tuple([value + time * slope for value, slope in zip(state, slopes, strict=True)])

    first = derivative(state, parameters)
    if scheme == "euler":
        return moved(first, step)
    second = derivative(moved(first, step / 2), parameters)
    third = derivative(moved(second, step / 2), parameters)
    fourth = derivative(moved(third, step), parameters)
    return moved([a + 2 * (b + c) + d for a, b, c, d in zip(first, second, third, fourth, strict=True)], step / 6)


def stream(
    model: Model,
    *,
    step: float = 1.0,
    scheme: Scheme = "euler",
    values: Values | None = None,
    policy: Policy | None = None,
    jump: Jump | None = None,
) -> Iterator[State]:
    """Yield the state at times 0, step, 2 * step and so on without end, keeping none of them."""
    check_choice("scheme", scheme, ("euler", "rk4"))
    for name in values or ():
        check_choice("a name in values", name, (*model.parameters, *model.states))
    names, people = model.states, len(model.compartments)
    position = {name: number for number, name in enumerate(model.parameters)}
    daily = scheme == "euler" and step == 1
    kernel = model.next_day() if daily else model.derivative()
    coming = list(model.regimes(values).items())[::-1]
    state = model.initial_state(values)
    everyone = sum(state[:people])
    planned = {} if jump is None or callable(jump) else jump
    single = not (values or policy)
    for number in count():
        if added := jump(number, dict(zip(names, state, strict=True))) if callable(jump) else planned.get(number):
            state = tuple([value + added.get(name, 0.0) for name, value in zip(names, state, strict=True)])
            single = single and not any(isinstance(value, np.ndarray) for value in state)
        if not (single and min(state) >= 0 and sum(state) < 1e300):  # one run that is in order needs no closer look
            state = _checked(model, state, everyone, number * step, step)
        yield state
        while coming and coming[-1][0] <= (number + 1e-9) * step:
            regime = coming.pop()[1]
        parameters: Any = regime
        if policy:
            parameters = list(regime)
            for name, value in policy(number, dict(zip(names, state, strict=True))).items():
                parameters[position[name]] = value
        try:
            state = kernel(state, parameters) if daily else advance(kernel, state, parameters, step, scheme)
        except ArithmeticError:
            raise undefined(number * step) from None


@dataclass(frozen=True, eq=False)
class Run:
    """A stored simulation. ``run["I"]`` has one row per time and, for a batch, one column per run."""

    model: Model
    times: NDArray[np.float64]
    states: NDArray[np.float64]  # (time, state, *batch)

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self.states[:, self.model.states.index(name)]

    def columns(self) -> dict[str, Any]:
        """Return a single run as a table: day, date if known, and each state."""
        table: dict[str, Any] = {"day": self.times if np.any(self.times % 1) else self.times.astype(int)}
        if self.model.start_date:
            table["date"] = [self.model.date(time) for time in self.times]
        return table | {name: self[name] for name in self.model.states}


def run(
    model: Model,
    days: float,
    *,
    step: float = 1.0,
    scheme: Scheme = "euler",
    values: Values | None = None,
    policy: Policy | None = None,
    jump: Jump | None = None,
) -> Run:
    """Simulate from day 0 to `days` and keep every state. Arrays in `values`, or from `policy`, make it a batch."""
    check_number("days", days, least=0, most=MAX_DAYS)
    check_number("step", step, above=0, least=days / MAX_STEPS)
    points = round(days / step) + 1
    with np.errstate(all="ignore"):  # a value that is not finite is reported by name instead
        rows = list(islice(stream(model, step=step, scheme=scheme, values=values, policy=policy, jump=jump), points))
    if batch := np.broadcast_shapes(*(np.shape(value) for value in (*rows[-1], *(values or {}).values()))):
        states = np.empty((points, len(model.states), *batch))
        for time, row in enumerate(rows):
            for column, value in enumerate(row):
                states[time, column] = value
    else:
        states = np.array(rows, dtype=float)
    return Run(model, np.linspace(0.0, (points - 1) * step, points), states)


def too_fast(name: str, time: float, step: float = 1.0) -> InputError:
    return InputError(
        f"{name} would go negative on day {time:g}: the rates are too fast for a step of {step:g} "
        f"day{'' if step == 1 else 's'}. Lower the rates that drain {name}, or use a shorter step where there is one."
    )


def undefined(time: float) -> InputError:
    return InputError(f"A rate is undefined or overflows near day {time:g}. Check for a division by zero or a runaway.")


def _checked(model: Model, state: State, everyone: Any, time: float, step: float) -> State:
    for number, value in enumerate(state):
        lowest, highest = (value.min(), value.max()) if isinstance(value, np.ndarray) else (value, value)
        if lowest >= 0 and highest < 1e300:
            continue
        if not -1e300 < lowest <= highest < 1e300:
            raise undefined(time)
        if number < len(model.compartments):
            if lowest < -_ROUNDING * np.max(everyone):
                raise too_fast(model.compartments[number], time, step)
            state = (*state[:number], np.maximum(value, 0.0), *state[number + 1 :])
    return state
