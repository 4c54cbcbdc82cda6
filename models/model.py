"""The one definition of a model, from which every simulation and solver takes its equations."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiplan.checks import check_choice, check_number, quote
from epiplan.errors import InputError
from epiplan.models.expression import NAME, Expression, Tree, parse
from epiplan.models.kernels import Backend, Kernel, build_kernel, evaluate

MAX_DAYS = 36_500
MAX_STATES = 200
MAX_FLOWS = 1000
MAX_CHANGES = 1000

Formula = str | float | Callable[..., Any] | Expression

# Replacements by name, each a number or an array with one entry per run. A state's name sets its initial value.
Values = Mapping[str, Any]


@dataclass(frozen=True, init=False)
class Flow:
    """People moving between compartments.

    Parameters
    ----------
    source, target
        Compartments. No source makes a birth, and no target a death.
    rate
        People a day, as a formula (``"gamma * I"``) or a function of named values (``lambda gamma, I: gamma * I``).
    """

    source: str | None
    target: str | None
    rate: Expression

    def __init__(self, source: str | None, target: str | None, rate: Formula) -> None:
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "target", target)
        object.__setattr__(self, "rate", parse(rate, f"{self}: rate"))
        if source == target:
            raise InputError(f"{self} moves nobody: give it a `from` and a `to` that differ, or only one of them.")

    def __str__(self) -> str:
        return f"flow from {quote(self.source or 'outside')} to {quote(self.target or 'outside')}"


@dataclass(frozen=True)
class Change:
    """New parameter values, first used in the step from `day`. A formula is in terms of the original values."""

    day: int
    parameters: Mapping[str, Formula]


@dataclass(frozen=True, kw_only=True)
class Model:
    """Compartments, the flows between them, and the values to run them with.

    Parameters
    ----------
    compartments
        Groups of people. They never go negative.
    flows
        Movements between the compartments.
    parameters
        Constants that the rates name. A policy's input is a parameter that the policy sets.
    initial
        Values on day 0, as numbers or formulas of the parameters. Others start at zero.
    auxiliary
        States that are not people, such as a contact rate, each with its rate of change.
    changes
        Parameter values that apply from a later day.
    start_date
        The date of day 0.
    ranges
        The least and greatest allowed value of parameters that have limits.
    name
        What to call the model in messages and reports.
    """

    compartments: Sequence[str]
    flows: Sequence[Flow]
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, Formula] = field(default_factory=dict)
    auxiliary: Mapping[str, Formula] = field(default_factory=dict)
    changes: Sequence[Change] = ()
    start_date: dt.date | None = None
    ranges: Mapping[str, tuple[float, float | None]] = field(default_factory=dict, repr=False)
    name: str = "declared"

    def __post_init__(self) -> None:
        self._check_names()
        for name, value in self.parameters.items():
            self.check_value(name, value, f"parameters.{name}")
        object.__setattr__(self, "compartments", tuple(self.compartments))
        object.__setattr__(self, "flows", tuple(self.flows))
        object.__setattr__(self, "parameters", {name: float(value) for name, value in self.parameters.items()})
        self._check_formulas()
        self._check_changes()
        object.__setattr__(self, "changes", tuple(sorted(self.changes, key=lambda change: change.day)))
        self._check_start()

    @property
    def states(self) -> tuple[str, ...]:
        """The order of a state vector: compartments, then auxiliary states."""
        return (*self.compartments, *self.auxiliary)

    def rates(self, backend: Backend = "numpy") -> Kernel:
        """Return ``f(state, parameters)``, giving the rate of each flow."""
        return build_kernel(tuple(flow.rate.tree for flow in self.flows), self.states, tuple(self.parameters), backend)

    def derivative(self, backend: Backend = "numpy") -> Kernel:
        """Return ``f(state, parameters)``, giving each state's rate of change."""
        return self._kernel(backend, add_state=False)

    def next_day(self, backend: Backend = "numpy") -> Kernel:
        """Return ``f(state, parameters)``, giving the state after one daily step."""
        return self._kernel(backend, add_state=True)

    def initial_state(self, values: Values | None = None) -> tuple[Any, ...]:
        """Return the state on day 0. `values` replaces parameters or initial values by name."""
        known = {**self.parameters, **(values or {})}
        return tuple(
            known[name] if name in known else evaluate(parse(self.initial.get(name, 0.0)), known)
            for name in self.states
        )

    def regimes(self, values: Values | None = None) -> dict[int, tuple[Any, ...]]:
        """Return the parameter vector from day 0 and from each day of change, in order of day."""
        original = {name: (values or {}).get(name, value) for name, value in self.parameters.items()}
        current = dict(original)
        regimes = {0: tuple(current.values())}
        for change in self.changes:
            current |= {name: evaluate(parse(formula), original) for name, formula in change.parameters.items()}
            regimes[change.day] = tuple(current.values())
        return regimes

    def date(self, day: float) -> dt.date | None:
        """Return the date of a day, if the model has a start date."""
        return None if self.start_date is None else self.start_date + dt.timedelta(days=float(day))

    def check_value(self, name: str, value: float, key: str) -> None:
        """Raise unless the parameter or initial state `name` may take `value`. `key` is for the message."""
        least, most = (0, None) if name in self.compartments else self.ranges.get(name, (None, None))
        check_number(key, value, least=least, most=most)

    def _kernel(self, backend: Backend, *, add_state: bool) -> Kernel:
        shared = tuple((f"#{number}", flow.rate.tree) for number, flow in enumerate(self.flows))
        outputs: list[Tree] = []
        for name in self.states:
            gains: list[Tree] = [f"#{number}" for number, flow in enumerate(self.flows) if flow.target == name]
            losses = [f"#{number}" for number, flow in enumerate(self.flows) if flow.source == name]
            if name in self.auxiliary:
                gains.append(parse(self.auxiliary[name]).tree)
            total = _total([name, *gains] if add_state else gains)
            outputs.append(("-", total, _total(losses)) if losses else total)
        return build_kernel(tuple(outputs), self.states, tuple(self.parameters), backend, shared)

    def _check_names(self) -> None:
        sizes = [
            ("compartments", len(self.states), 1, MAX_STATES),
            ("flows", len(self.flows), 0, MAX_FLOWS),
            ("changes", len(self.changes), 0, MAX_CHANGES),
        ]
        for what, count, least, most in sizes:
            check_number(f"the number of {what}", count, least=least, most=most)
        seen = set()
        for name in (*self.states, *self.parameters):
            if not isinstance(name, str) or not NAME.fullmatch(name):
                raise InputError(f"{quote(name)} cannot be a name: use letters, digits and _, starting with a letter.")
            if name in seen:
                raise InputError(f"{quote(name)} names two things. Give each state and parameter its own name.")
            if name in ("day", "date"):
                raise InputError(f"{quote(name)} cannot be a name: every trajectory has a column called that.")
            seen.add(name)

    def _check_formulas(self) -> None:
        known = {*self.states, *self.parameters}
        for flow in self.flows:
            for key, end in (("from", flow.source), ("to", flow.target)):
                if end is not None:
                    check_choice(f"flows: {key}", end, self.compartments)
            if not flow.rate.names <= known:
                flow.rate.check_names(f"{flow}: rate", known)
        for table, names in (("auxiliary", known), ("initial", set(self.parameters))):
            parsed = {}
            for name, formula in getattr(self, table).items():
                check_choice(f"a key of {table}", name, self.states)
                if isinstance(formula, float):
                    check_number(f"{table}.{name}", formula)
                parsed[name] = parse(formula, f"{table}.{name}")
                parsed[name].check_names(f"{table}.{name}", names)
            object.__setattr__(self, table, parsed)

    def _check_changes(self) -> None:
        for change in self.changes:
            check_number("changes: day", change.day, least=0, most=MAX_DAYS, whole=True)
            for name, formula in change.parameters.items():
                check_choice(f"a key of the change on day {change.day}", name, self.parameters)
                key = f"changes, day {change.day}: {name}"
                expression = parse(formula, key)
                expression.check_names(key, self.parameters)
                self.check_value(name, self._number(expression), key)

    def _check_start(self) -> None:
        for name, formula in self.initial.items():
            self.check_value(name, self._number(parse(formula)), f"initial.{name}")
        if self.start_date is not None:
            check_number("the year of start_date", self.start_date.year, least=1000, most=9000)

    def _number(self, expression: Expression) -> float:
        if isinstance(expression.tree, float):
            return expression.tree
        with np.errstate(all="ignore"):
            return float(evaluate(expression, {name: np.float64(self.parameters[name]) for name in expression.names}))


def _total(terms: Sequence[Tree]) -> Tree:
    """Add up terms in a balanced tree, which stays shallow however many flows there are."""
    if len(terms) <= 1:
        return terms[0] if terms else 0.0
    half = (len(terms) + 1) // 2
    return ("+", _total(terms[:half]), _total(terms[half:]))
