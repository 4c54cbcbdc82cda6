import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epiplan import InputError
from epiplan.models import Flow, Model
from epiplan.models.expression import parse
from epiplan.models.kernels import evaluate
from epiplan.models.simulation import run

VALUES = {"a": 2.0, "b": 3.0, "lambda": 5.0, "β": 7.0}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("a + b * 2 - 1e-1", 7.9),
        ("-a ** 2", -4),
        ("a ^ b ^ 2 * 2", 1024),
        ("(-2) ** a", 4),
        ("a / b / 4", 1 / 6),
        ("lambda * β", 35),
        ("min(a, b) + max(a, 1_000) + exp(log(b))", 1005),
        ("a\n * .5", 1),
        (lambda a, b: -(a**2) + 1 / b - 2**a, -8 + 1 / 3),
        (lambda a, b: np.float64(2) * np.exp(-a) * np.minimum(b, 1), 2 * math.exp(-2)),
    ],
)
def test_arithmetic(formula, value):
    assert evaluate(parse(formula), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os')", "contains"),
        ("a.real", "contains '.'"),
        ("a[0]", "contains"),
        ("open(a)", "unknown function 'open'"),
        ("expo(a)", "Did you mean 'exp'"),
        ("a if b else a", "not a complete formula"),
        ("a, b", "not plain arithmetic"),
        ("min(a)", "takes 2"),
        ("9 ** 9 ** 9", "exponent beyond"),
        ("(10 ** 100) ** 100", "too large"),
        ("1e999", "too large"),
        ("a / (1 - 1)", "divides by zero"),
        ("", "not a complete formula"),
        ("a + " * 1001 + "a", "longer than"),
        ("-" * 500 + "a", "deeper than"),
        ("(" * 1000 + "a" + ")" * 1000, "nested too deeply"),
        (lambda a: math.exp(a), "not `math` or `if`"),
        (lambda a: 1 if a == 0 else a, "not `math` or `if`"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "function",
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        parse(formula)


def test_the_deepest_formula_allowed_can_be_run():
    rate = "abs(" * 98 + "A" + ")" * 98 + " / 2"
    assert run(Model(compartments=["A"], flows=[Flow("A", None, rate)], initial={"A": 8}), 3)["A"][-1] == 1


def test_substitution_keeps_precedence():
    assert evaluate(parse("2 * x + xx").substitute({"x": "a + b", "xx": "1"}), VALUES) == 11


_PIECES = [
    "A",
    "k",
    "0",
    "1",
    "2.5",
    "1e308",
    "-",
    "+",
    "*",
    "/",
    "**",
    "(",
    ")",
    ",",
    "exp(",
    "log(",
    "min(",
    " ",
    "²",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(_PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_runs_to_finite_people_or_is_refused(text):
    try:
        model = Model(compartments=["A"], flows=[Flow(None, "A", text)], parameters={"k": -3}, initial={"A": 2})
        people = run(model, 4)["A"]
    except InputError:
        return
    assert np.all(np.isfinite(people) & (people >= 0))
