"""The built-in models. Their equations are written here and nowhere else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from epiplan.checks import check_choice, check_number
from epiplan.errors import InputError
from epiplan.models.model import Flow, Formula, Model


@dataclass(frozen=True, kw_only=True)
class Template:
    """A model without its numbers. `N` is the population."""

    compartments: Sequence[str]
    flows: Sequence[Flow]
    required: Sequence[str]
    defaults: Mapping[str, float]
    initial: Mapping[str, Formula]
    auxiliary: Mapping[str, Formula] = field(default_factory=dict)
    shares: Sequence[str] = ()  # parameters that are at most 1


_INFECTION = "beta * (1 - u) * S * I / N"  # u is the cut in contacts that a control problem may set

CATALOG = {
    # Zhang, Hota and Kapoor: eta is the share of the population that the epidemic can reach.
    "sir": Template(
        compartments=("S", "I", "R"),
        flows=(Flow("S", "I", _INFECTION), Flow("I", "R", "gamma * I")),
        required=("beta", "gamma"),
        defaults={"eta": 1.0, "u": 0.0},
        initial={"S": "eta * N", "I": 1.0},
        shares=("eta", "u"),
    ),
    "seir": Template(
        compartments=("S", "E", "I", "R"),
        flows=(Flow("S", "E", _INFECTION), Flow("E", "I", "sigma * E"), Flow("I", "R", "gamma * I")),
        required=("beta", "sigma", "gamma"),
        defaults={"eta": 1.0, "u": 0.0},
        initial={"S": "eta * N", "I": 1.0},
        shares=("eta", "u"),
    ),
    # Sadegh and Sadegh: testing isolates the share K of the infected each day.
    "seiqr": Template(
        compartments=("S", "E", "I", "Q", "R"),
        flows=(
            Flow(None, "S", "epsilon * (S + E + I + Q + R)"),
            Flow("S", "E", "beta * S * I / (S + E + I + Q + R)"),
            Flow("E", "I", "alpha * E"),
            Flow("I", "Q", "K * I"),
            *(Flow(ill, "R", f"gamma * {ill}") for ill in "IQ"),
            *(Flow(ill, None, f"mu * {ill}") for ill in "IQ"),
            *(Flow(well, None, f"epsilon * {well}") for well in "SER"),
        ),
        required=("beta", "alpha", "gamma"),
        defaults={"mu": 0.0, "epsilon": 0.0, "K": 0.0},
        initial={"S": "N", "I": 1.0},
    ),
    # Hsieh: delta, death and effect are drawn afresh each day, and the effort is K * I.
    "sird": Template(
        compartments=("S", "I", "R", "D"),
        flows=(Flow("S", "I", "delta * I"), Flow("I", "R", "effect * K * I"), Flow("I", "D", "death * I")),
        required=("delta", "death", "effect"),
        defaults={"K": 0.0},
        initial={"S": "N", "I": 1.0},
        shares=("death",),
    ),
    # Al-Radhawi, Sadeghi and Sontag: the contact rate relaxes to a level that falls with the infections people see.
    "regulated-sir": Template(
        compartments=("S", "I", "R"),
        flows=(Flow("S", "I", "c * beta * S * I"), Flow("I", "R", "gamma * I")),
        auxiliary={"beta": "-alpha * (beta - K / (1 + u * I))"},
        required=("c", "gamma", "alpha", "K", "u"),
        defaults={},
        initial={"S": "N", "I": 1.0, "beta": "K"},
    ),
}


def built_in(
    name: str, *, population: float, parameters: Mapping[str, float], initial: Mapping[str, Formula] | None = None
) -> Model:
    """Return one of the built-in models with your numbers.

    Parameters
    ----------
    name
        ``"sir"``, ``"seir"``, ``"seiqr"``, ``"sird"`` or ``"regulated-sir"``.
    population
        The parameter `N`.
    parameters, initial
        Values by name. One person is infected on day 0 unless `initial` says otherwise.
    """
    check_choice("name", name, CATALOG)
    check_number("population", population, above=0, most=1e12)
    template = CATALOG[name]
    known = (*template.required, *template.defaults)
    for given in parameters:
        check_choice("a key of parameters", given, known)
    if missing := [wanted for wanted in template.required if wanted not in parameters]:
        raise InputError(f"parameters lacks {', '.join(missing)}, which the {name} model needs.")
    values = {**template.defaults, **parameters}
    return Model(
        name=name,
        compartments=template.compartments,
        flows=template.flows,
        auxiliary=template.auxiliary,
        parameters={**{key: values[key] for key in known}, "N": population},
        initial={**template.initial, **(initial or {})},
        ranges={key: (0, 1 if key in template.shares else None) for key in (*known, "N")},
    )
