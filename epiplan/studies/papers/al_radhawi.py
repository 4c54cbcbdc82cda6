"""Al-Radhawi, Sadeghi and Sontag, on outbreaks in large populations under adaptive control."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import epiplan
from epiplan.models.catalog import built_in
from epiplan.models.uncertainty import Array
from epiplan.policies.distancing import NAME, Regulation
from epiplan.policies.fitting import Observations
from epiplan.scenario.document import load
from epiplan.solvers.fitting.curves import Score, predict
from epiplan.studies.distancing.result import Distancing
from epiplan.studies.distancing.study import distancing
from epiplan.studies.papers.claims import CaseFiles, Claim, Findings, skipped

TITLE = "Al-Radhawi, Sadeghi and Sontag"

_POPULATIONS = (80e6, 20e6, 5e6, 1.25e6, 0.5e6, 0.25e6)
_ROUNDING = 0.003  # of the plateau, from K being printed to three digits
_GOOD_FIT = 0.85  # the paper gives no R2, and calls its fits satisfactory


@dataclasses.dataclass(frozen=True)
class _Region:
    names: tuple[str, ...]
    population: float
    printed: Mapping[str, float]


_REGIONS = (
    _Region(("New York", "NY"), 19_453_561, {"gamma": 0.071, "alpha": 0.0575, "K": 0.0104, "u": 0.8e-4}),
    _Region(("New Jersey", "NJ"), 8_882_190, {"gamma": 0.071, "alpha": 0.0453, "K": 0.0154, "u": 1.4e-4}),
    _Region(("Germany",), 83_783_945, {"gamma": 0.1073, "alpha": 0.0613, "K": 0.0061, "u": 3.4e-4}),
)


def reproduce(cases: CaseFiles) -> Findings:
    """Check the paper. Its fits need the daily cases of New York, New Jersey and Germany."""
    # Figure 3 is the example without its second wave and its vaccination.
    scenario = load("adaptive-distancing").replace(
        {"model.changes": None, "model.start_date": None, "distancing": None}
    )
    answer = distancing(scenario, horizon=200, fold=10, populations=_POPULATIONS)
    assigned = distancing(scenario, horizon=300, target=1000)
    claims = [*_figure_3(answer), *_theorems(answer, assigned)]
    drawn = answer._content().charts
    charts = {"figure-2": drawn["phase-plane"], "figure-3": drawn["populations"], "fold-change": drawn["fold-change"]}
    for region in _REGIONS:
        findings = _fit(region, cases)
        claims += findings.claims
        charts |= findings.charts
    return Findings(claims, charts)


def _figure_3(answer: Distancing) -> list[Claim]:
    lasts = [row["last_infected"] for row in answer.populations]
    return [
        Claim("Plateau", 4271, answer.plateau, tolerance=_ROUNDING),
        Claim("Infected on day 200, of 80 million", 4265, answer.final["I"], tolerance=_ROUNDING),
        Claim(
            "First peak",
            25_000,
            answer.peak,
            tolerance=0.02,
            reason="The paper gives no initial values. This run has one case and beta = K.",
        ),
        Claim("Smaller populations sit lower on day 200", True, bool(np.all(np.diff(lasts) < 0))),
    ]


def _theorems(answer: Distancing, assigned: Distancing) -> list[Claim]:
    point, gap = answer._regulation.point(), answer.fold_difference
    disease_free = answer._regulation.eigenvalues(point | {"I": 0.0})
    weight = point["c"] * point["S"] / 2
    printed = _lyapunov_falls(answer, 1 / 2) or _lyapunov_falls(answer, weight)  # with or without c * S, no alpha
    corrected = _lyapunov_falls(answer, weight / point["alpha"])
    return [
        Claim("The disease-free state is unstable (Proposition 1)", True, disease_free[0].real > 0),
        Claim("The plateau is stable (Theorem 1)", True, answer.stable),
        Claim(
            "Theorem 1's Lyapunov function never rises",
            True,
            printed,
            reason="Its square needs the weight c * S / (2 * alpha).",
        ),
        Claim("The same with the weight c * S / (2 * alpha)", True, corrected),
        Claim("Contacts respond only to fold changes (Theorem 2)", True, gap is not None and gap < 1e-6),
        Claim(
            "Infected under the input for 1,000 (Proposition 3)", 1000, float(assigned.trajectory["I_fast"].iloc[-1])
        ),
    ]


def _lyapunov_falls(answer: Distancing, weight: float) -> bool:
    """Say whether the proof's function, with `weight` on its square, falls on every day of the fast model's run."""
    point, table = answer._rest, answer._trajectory()
    level, rest = point["u"] * table["I_fast"], point["u"] * point["I"]

    def integral(x: Any) -> Any:  # of h(rest) - h(x) over log x, for the Monod h
        return point["K"] * (np.log(x) / (1 + rest) - np.log(x / (1 + x)))

    values = integral(level) - integral(rest) + weight * (table["beta_fast"] - point["beta"]) ** 2
    return bool(np.all(np.diff(values) <= 0))


def _fit(region: _Region, cases: CaseFiles) -> Findings:
    name = region.names[0]
    titles = (f"{name}: the printed parameters fit", f"{name}: the model fits with gamma at 1/14")
    if (found := cases.find(*region.names)) is None:
        return Findings(skipped(dict.fromkeys(titles, True), f"the cases of {name}"))
    source, known_as = found
    fit = epiplan.fit(source, model=NAME, region=known_as, population=region.population, bootstrap=0)
    scores = (_printed_r2(region, fit._followed.observations), fit.score)
    reason = f"R2 is under {_GOOD_FIT} from {fit.start} to {fit.end}. The paper fits the first 200 days."
    claims = [
        Claim(f"{title} (R2 {score:.3f})", True, score >= _GOOD_FIT, reason=reason)
        for title, score in zip(titles, scores, strict=True)
    ]
    return Findings(claims, {name.lower().replace(" ", "-"): fit._content().charts["fit"]})


def _printed_r2(region: _Region, seen: Observations) -> float:
    """Return the R2 of the printed parameters. The paper gives no initial values, so I and beta are fitted."""
    parameters = {**region.printed, "c": 1e-6}  # the paper counts S in millions
    model = Regulation(built_in(NAME, population=region.population, parameters=parameters)).fast
    score = Score(seen)

    def reports(logs: Array) -> Mapping[str, Array]:
        infected, contact_rate = np.exp(logs).reshape(2, -1)
        return score.on_report_days(predict(model, {"I": infected, "beta": contact_rate}, seen.last_day))

    def misfit(logs: Array) -> Array:
        return np.nan_to_num(score.vector(reports(logs)) - score.vector(seen.series), nan=1.0).squeeze()

    grid = np.log(np.meshgrid(np.geomspace(0.1, 1e5, 25), model.parameters["K"] * np.geomspace(0.1, 20, 25)))
    start = grid.reshape(2, -1)[:, np.square(misfit(grid)).sum(axis=1).argmin()]
    return score.r2(reports(least_squares(misfit, start).x))["new_cases"]
