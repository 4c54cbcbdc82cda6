"""Hsieh, "On Control of Epidemics with Application to COVID-19"."""

import datetime as dt

import numpy as np

from epiplan.casefiles.reading import read_cases
from epiplan.errors import InputError
from epiplan.models.catalog import built_in
from epiplan.models.uncertainty import Beta
from epiplan.output.content import Band, Chart, Line, Panel
from epiplan.policies.gains.linear import LinearGains
from epiplan.policies.gains.problem import RATES, GainProblem, Region
from epiplan.policies.gains.runs import Paths, random_paths
from epiplan.studies.gains.estimates import Estimates, estimate
from epiplan.studies.papers.claims import CaseFiles, Claim, Findings, skipped

TITLE = "Hsieh"

_FIRST, _LAST = dt.date(2020, 3, 1), dt.date(2020, 9, 8)
_DAYS = (_LAST - _FIRST).days
_EFFECT = Beta(0.1, 0.2)
_MOST = 2.0  # the paper's L
_DELTA_MAX, _DEATH_MAX, _DELTA_MEAN, _DEATH_MEAN, _K_STAR = 0.5135, 0.0449, 0.215, 0.002, 1.4245

_SOURCES = "The paper's counts are from Our World in Data, and sources differ."
# The paper's value, the relative rounding in it, and why a computed value may differ.
_FROM_DATA: dict[str, tuple[float | bool, float, str]] = {
    "Greatest daily growth of cases": (_DELTA_MAX, 1e-4, _SOURCES),
    "Greatest delta by equation 17": (_DELTA_MAX, 1e-4, "The paper's value leaves out the death rate and the effect."),
    "Greatest death rate": (_DEATH_MAX, 2e-3, _SOURCES),
    "Mean death rate": (_DEATH_MEAN, 0.25, _SOURCES),
    "Mean delta": (_DELTA_MEAN, 3e-3, "Equation 17 gives this on the paper's dates."),
    "K* on average, from the data": (_K_STAR, 1e-4, "It is mean delta over 0.15, and mean delta differs."),
    "Growth is independent from day to day": (True, 0.0, "Its correlation with the next day's is far from zero."),
    "A gain of 2 gives fewer cases on average than were reported": (True, 0.0, _SOURCES),
}


def reproduce(cases: CaseFiles) -> Findings:
    estimates = _united_states(cases)
    infected = 1000.0 if estimates is None else float(estimates.counts["confirmed"].iloc[0])
    # The paper gives only the ends or the means of delta and the death rate, so its figures use uniform ones here.
    by_ends, by_means = (
        _region(_DELTA_MAX, _DEATH_MAX, infected=infected),
        _region(2 * _DELTA_MEAN, 2 * _DEATH_MEAN, infected=infected),
    )
    at_most, at_k_star = _paths(by_ends, _MOST, _DAYS), _paths(by_means, LinearGains(by_means).average.k_star, _DAYS)
    charts = {
        "figure-1": _figure("Almost sure control, at the greatest gain of 2", at_most, estimates, log=True),
        "figure-2": _figure("Average control, at K*", at_k_star, None, log=False),
        "figure-3": _figure("Average control, at K*, against the reported counts", at_k_star, estimates, log=True),
    }
    return Findings([*_printed_numbers(), *_lemmas(), *_from_data(estimates, at_most)], charts)


def _printed_numbers() -> list[Claim]:
    ends = LinearGains(_region(_DELTA_MAX, _DEATH_MAX))
    # Section 6.2.1 uses both the mean delta and the greatest death rate.
    means = LinearGains(_region(2 * _DELTA_MEAN, _DEATH_MAX))
    remark = LinearGains(_region(0.1, 0.01, effect=Beta(0.01, 0.01))).almost_sure.interval or (np.nan, np.nan)
    return [
        Claim("Least almost sure gain in remark 4.1.2", 10, remark[0], tolerance=1e-9),
        Claim("Greatest almost sure gain in remark 4.1.2", 99, remark[1], tolerance=1e-9),
        Claim("Threshold of Theorem 4.2", 0.4775, ends.almost_sure.threshold, tolerance=2e-4),
        Claim("Theorem 4.2 does not apply to the United States", True, not ends.almost_sure.applies),
        Claim("K* in the almost sure sense", _MOST, ends.almost_sure.k_star, tolerance=1e-9),
        Claim(
            "Threshold of Theorem 5.2",
            0.998,
            means.average.threshold,
            tolerance=1e-3,
            reason="0.998 is 1 minus the mean death rate, not the formula printed beside it.",
        ),
        Claim("Theorem 5.2 applies to the United States", True, means.average.applies),
        Claim(
            "K* on average, from the printed means",
            _K_STAR,
            means.average.k_star,
            tolerance=3e-3,  # the rounding of 0.215
            reason="Equation 14 gives 0.215 / 0.15.",
        ),
    ]


def _lemmas() -> list[Claim]:
    region = _region(2 * _DELTA_MEAN, 2 * _DEATH_MEAN)
    linear, days = LinearGains(region), 30
    closed, drawn = linear.means(_MOST, days), _paths(region, _MOST, days, draws=20_000).mean
    claims = [
        Claim(f"{what} on day 30, against random paths", closed[name][-1], drawn[name][-1], tolerance=slack)
        for what, name, slack in (
            ("Lemma 5.1: mean infected", "I", 0.025),  # each slack is about four standard errors
            ("Lemma 5.3: mean susceptible", "S", 3e-5),
            ("Lemma 5.4: mean deaths", "D", 0.01),
        )
    ]
    delta, death = (region.distributions[name].high for name in ("delta", "death"))
    sure = 4.5  # inside the interval of Theorem 4.2
    covered = int(region.model.parameters["N"] / (region.infected * delta))
    return [
        *claims,
        Claim(
            "Section 4.3: most deaths on any path at a gain of 4.5",
            region.infected * death / (sure * _EFFECT.low - delta),
            linear.bounds(sure, 2000)["D"][1][-1],
            tolerance=1e-9,
            relation="at most",
        ),
        Claim(
            "With no gain in set 9, infections do not die out",
            True,
            (linear.log_growth(_MOST) or 0.0) >= 0,
            reason=f"That set is only sufficient. Here it is empty, yet they do above {(linear.exact or (0,))[0]:.4f}.",
        ),
        Claim(
            "Lemma 4.3: S stays non-negative at any allowed gain",
            True,
            bool(linear.means(0.0, covered)["S"].min() >= 0),
            reason="The proof needs a gain of at least the greatest delta over the least effect.",
        ),
        Claim(
            "Section 3.5: with no effort, I never falls",
            True,
            region.extremes(0.0)["I"][0] >= 1,
            reason="It falls on any day when the death rate is above delta.",
        ),
    ]


def _from_data(estimates: Estimates | None, at_most: Paths) -> list[Claim]:
    if estimates is None:
        needs = f"cases and deaths in the United States from {_FIRST} to {_LAST}"
        return skipped({claim: paper for claim, (paper, _, _) in _FROM_DATA.items()}, needs)
    rates = estimates.rates
    computed = [
        rates.growth.max(),
        rates.delta.max(),
        rates.death.max(),
        rates.death.mean(),
        rates.delta.mean(),
        LinearGains(_region(2 * rates.delta.mean(), _DEATH_MAX)).average.k_star,
        abs(rates.autocorrelation or 0.0) < 2 / np.sqrt(len(rates.days)),  # the usual 5% test
        at_most.mean["I"][-1] < estimates.counts["confirmed"].iloc[-1],
    ]
    return [
        Claim(claim, paper, value.item() if isinstance(value, np.generic) else value, tolerance=slack, reason=reason)
        for (claim, (paper, slack, reason)), value in zip(_FROM_DATA.items(), computed, strict=True)
    ]


def _united_states(cases: CaseFiles) -> Estimates | None:
    names = ("United States", "United States of America", "United_States_of_America", "US", "USA")
    if (found := cases.find(*names, measures=("confirmed", "deaths"))) is None:
        return None
    try:
        estimates = estimate(read_cases(found[0], region=found[1]), _EFFECT.mean, _FIRST, _LAST)
    except InputError:
        return None
    return estimates if (estimates.first, estimates.last) == (_FIRST, _LAST) else None


def _region(delta: float, death: float, *, effect: Beta = _EFFECT, infected: float = 1000.0) -> Region:
    """Return a million people whose `delta` and `death` rate are uniform from zero to the given values."""
    model = built_in("sird", population=1e6, parameters=dict.fromkeys(RATES, 0.0), initial={"I": infected})
    laws = {"delta": Beta(0.0, delta), "death": Beta(0.0, death), "effect": effect}
    return Region(model=model, max_gain=_MOST, distributions=laws)


def _paths(region: Region, gain: float, days: int, draws: int = 2000) -> Paths:
    problem = GainProblem(regions=[region], horizon=days)
    return random_paths(problem, np.full((days, 1), gain), draws=draws, seed=0, confidence=0.9)


def _figure(title: str, paths: Paths, estimates: Estimates | None, *, log: bool) -> Chart:
    days = np.arange(int(log), _DAYS + 1)  # nobody has died on day 0, which a logarithmic axis cannot show
    panels = []
    for name, column, label in (("I", "confirmed", "Cases"), ("D", "deaths", "Deaths")):
        lines = [Line("Mean under control", days, paths.mean[name][days])]
        if estimates:
            lines.append(Line("Reported", days, estimates.counts[column].to_numpy()[days], "reference"))
        band = Band("90% of paths", days, paths.low[name][days], paths.high[name][days])
        panels.append(Panel(label, lines, [band], log=log))
    return Chart(title, panels, start_date=_FIRST)
