"""Zhang, Hota and Kapoor, on releasing a lockdown."""

import numpy as np

from epiplan.output.content import Chart, Line, Panel
from epiplan.policies.release.verdict import replay
from epiplan.scenario.document import load
from epiplan.studies.papers.claims import CaseFiles, Claim, Findings, skipped
from epiplan.studies.release.gradual import GradualRelease, gradual
from epiplan.studies.release.study import release
from epiplan.studies.release.sweep import Sweep, sweep

TITLE = "Zhang, Hota and Kapoor"

_STATES = {"new-york": "New York", "illinois": "Illinois"}
_THRESHOLDS = np.linspace(0.5, 1, 6).tolist()
_POOL_HALVED = "The equations remove half of a pool that was fitted to the epidemic already under lockdown."


def reproduce(cases: CaseFiles) -> Findings:
    by_threshold = {
        state: sweep(state, {"threshold": _THRESHOLDS, "beta": "0.6x:1.4x:5"}, workers=1) for state in _STATES
    }
    charts: dict[str, Chart] = {}
    for state, name in _STATES.items():
        charts |= {f"figure-{number}-{state}": chart for number, chart in _figures(state, name, by_threshold[state])}
    return Findings([*_phased(by_threshold), *_gradual(), *_fitted(cases)], charts)


def _phased(by_threshold: dict[str, Sweep]) -> list[Claim]:
    claims = []
    for state, name in _STATES.items():
        plan = release(state, method="bisect")
        outside = release(load(state).replace({"lockdown.sheltered": "outside"}), method="bisect")
        reason = f"{_POOL_HALVED} With the sheltered outside it, the drop is {outside.drop:.0%}."
        claims.append(Claim(f"{name}: drop before the first release at 0.75", 0.5, plan.drop, reason=reason))
        optimal = plan.objective == release(state, method="search").objective
        claims.append(Claim(f"{name}: binary search gives the best three phases", True, optimal))
        straightness = min(abs(np.corrcoef(line.x, line.y)[0, 1]) for line in by_threshold[state]._lines("drop"))
        claims.append(Claim(f"{name}: the drop is about linear in the threshold", True, bool(straightness > 0.98)))
    illinois = release("illinois", method="bisect")
    wait = min(illinois.days or [0]) / illinois.peak_day
    claims.append(Claim("Illinois: first release day over peak day at 0.75", 1.5, wait, relation="at least"))
    return claims


def _gradual() -> list[Claim]:
    one_percent = gradual("new-york", rate=0.01)
    adaptive = [gradual(state, policy="adaptive", factor=1) for state in _STATES]
    new_peak = f"They climb to {one_percent.highest:,.0f}, above the first peak."
    return [
        Claim("New York: cases keep falling at 1% a day", True, _keeps_falling(one_percent), reason=new_peak),
        Claim("Adaptive release keeps cases falling", True, all(map(_keeps_falling, adaptive))),
    ]


def _keeps_falling(result: GradualRelease) -> bool:
    infected = result._followed.run["I"][result.start_day :]
    return bool(np.all(np.diff(infected) <= 1e-9 * infected[0]))


def _fitted(cases: CaseFiles) -> list[Claim]:
    printed = load("new-york").tables["model"]
    claims = {f"New York: fitted {name}": value for name, value in printed["parameters"].items()}
    found = cases.find("NY", "New York", measures=("confirmed", "recovered", "deaths"))
    if found is None:
        return skipped(claims, "New York's confirmed, recovered and deaths")
    from epiplan.studies.fitting.fit import fit

    source, region = found
    fitted = fit(
        source, region=region, population=printed["population"], start="2020-03-11", end="2020-04-30", bootstrap=0
    )
    reason = (
        "The paper does not say which dates it fitted. These are 2020-03-11 to 04-30, with the initial I fitted too."
    )
    return [
        Claim(claim, value, fitted.parameters[name], tolerance=0.1, reason=reason)
        for (claim, value), name in zip(claims.items(), printed["parameters"], strict=True)
    ]


def _figures(state: str, name: str, by_threshold: Sweep) -> list[tuple[int, Chart]]:
    plans = {threshold: release(state, method="bisect", threshold=threshold) for threshold in (0.5, 0.75, 0.9, 1.0)}
    until = max(plans[0.5].days or [0]) + 150
    runs = {f"threshold {key:g}": replay(plan._baseline, plan.days or (), until) for key, plan in plans.items()}

    def curves(results: dict[str, GradualRelease]) -> list[Line]:
        infected = {label: result._followed.run["I"][:until] for label, result in results.items()}
        return [Line(label, range(len(curve)), curve) for label, curve in infected.items()]

    def waits(result: Sweep) -> list[Line]:
        pairs = zip(result._lines("first_day"), result._lines("peak_day"), strict=True)
        return [Line(a.label, a.x, np.asarray(a.y, float) / np.asarray(b.y, float), a.style) for a, b in pairs]

    def ends(**vary: list[float]) -> list[Line]:
        return sweep(state, vary, workers=1)._lines("end_day")

    starts = {
        "14 days after the peak of new cases": gradual(state, rate=0.015, after_peak="new-cases"),
        "14 days after the peak of active cases": gradual(state, rate=0.015),
    }
    rates = {f"{rate:.2%} a day": gradual(state, rate=rate) for rate in (0.0025, 0.005, 0.01, 0.02)}
    factors = {f"factor {factor}": gradual(state, policy="adaptive", factor=factor) for factor in (0.1, 0.25, 0.5, 1)}
    fractions = sweep(state, {"fraction": "0.2:0.7:11"}, workers=1)
    active, wait, end = "People infected", "First release day / peak day", "Day on which everyone is out"
    figures = [
        (1, "releasing 1.5% a day", "Day", active, curves(starts)),
        (2, "three phases", "Day", active, [Line(label, run.times, run["I"]) for label, run in runs.items()]),
        (
            3,
            "three phases",
            "Day",
            "Ever infected",
            [Line(key, run.times, run["I"] + run["R"]) for key, run in runs.items()],
        ),
        (4, "the drop needed", "Threshold", "Drop from the peak (share)", by_threshold._lines("drop")),
        (5, "the wait needed", "Threshold", wait, waits(by_threshold)),
        (6, "linear release", "Day", active, curves(rates)),
        (7, "adaptive release", "Day", active, curves(factors)),
        (8, "adaptive release", "Factor", end, ends(factor=[0.1, 0.2, 0.3, 0.5, 0.75, 1], delay=[0, 14, 28])),
        (9, "adaptive release", "Delay in days", end, ends(delay=[0, 7, 14, 21, 28], factor=[0.25, 0.5, 1])),
        (11, "the wait needed", "Share in lockdown", wait, waits(fractions)),
    ]
    return [
        (number, Chart(f"Figure {number}, {name}: {title}", [Panel(y_label, lines)], x_label=x_label))
        for number, title, x_label, y_label, lines in figures
    ]
