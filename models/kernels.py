"""Turn expression trees into functions that work on floats, NumPy arrays, CasADi symbols and Pyomo variables.

A release search takes millions of steps, and walking a tree for each is ten times slower than straight-line code. So
the code is generated. No text of the user's reaches it: names become numbered slots, numbers are floats, and the
operators come from the parser's whitelist.
"""

import importlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from types import CodeType, FunctionType
from typing import Any, Literal

from epiplan.models.expression import FUNCTIONS, Expression, Tree

Backend = Literal["numpy", "casadi", "pyomo"]

# kernel(state, parameters) -> outputs. All three are sequences of scalars, arrays or symbols.
Kernel = Callable[[Sequence[Any], Sequence[Any]], tuple[Any, ...]]


@lru_cache(maxsize=512)
def build_kernel(
    outputs: tuple[Tree, ...],
    states: tuple[str, ...],
    parameters: tuple[str, ...],
    backend: Backend = "numpy",
    shared: tuple[tuple[str, Tree], ...] = (),
) -> Kernel:
    """Compile `outputs`. Each of the `shared` (name, tree) pairs is computed once, and outputs may name it."""
    slots = {name: f"v{number}" for number, name in enumerate((*states, *parameters, *(name for name, _ in shared)))}

    def listed(words: Sequence[str]) -> str:
        return "(" + "".join(f"{word}, " for word in words) + ")"

    lines = [
        "def kernel(state, parameters):",
        f"{listed([slots[name] for name in states])} = state",
        f"{listed([slots[name] for name in parameters])} = parameters",
        *(f"{slots[name]} = {_spell(tree, slots)}" for name, tree in shared),
        f"return {listed([_spell(tree, slots) for tree in outputs])}",
    ]
    module = compile("\n    ".join(lines), "<epiplan kernel>", "exec")
    code = next(constant for constant in module.co_consts if isinstance(constant, CodeType))
    return FunctionType(code, {"__builtins__": {}, **_functions(backend)})


def evaluate(expression: Expression, values: Mapping[str, Any], backend: Backend = "numpy") -> Any:
    """Return the value of one expression."""
    if isinstance(expression.tree, float):
        return expression.tree
    names = tuple(sorted(expression.names))
    return build_kernel((expression.tree,), (), names, backend)((), [values[name] for name in names])[0]


def _spell(tree: Tree, slots: Mapping[str, str]) -> str:
    if isinstance(tree, str):
        return slots[tree]
    if isinstance(tree, float):
        return f"({tree!r})"
    operator, *operands = tree
    spelt = [_spell(operand, slots) for operand in operands]
    if operator in FUNCTIONS:
        return f"{operator}({', '.join(spelt)})"
    if operator == "**" and not (isinstance(operands[1], float) and operands[1].is_integer()):
        return f"power({', '.join(spelt)})"  # Python's own operator would make a negative base complex
    return f"({spelt[0]} {operator} {spelt[1]})"


@cache
def _functions(backend: Backend) -> dict[str, Any]:
    library: Any = importlib.import_module("pyomo.environ" if backend == "pyomo" else backend)
    special: dict[str, Any]
    if backend == "pyomo":
        special = {"abs": abs, "min": min, "max": max, "power": pow}
    else:
        smaller, larger = (library.fmin, library.fmax) if backend == "casadi" else (library.minimum, library.maximum)
        special = {"abs": library.fabs, "min": smaller, "max": larger, "power": library.power}
    return {name: getattr(library, name) for name in FUNCTIONS if name not in special} | special
