"""Reasons to doubt a fit."""

from collections.abc import Iterator, Mapping

import numpy as np

from epiplan.models.simulation import run
from epiplan.models.uncertainty import Array
from epiplan.output.text import listing, number
from epiplan.policies.fitting import Observations
from epiplan.solvers.fitting.curves import scheme_of
from epiplan.solvers.fitting.estimate import Estimate

POOR_SCORE = 0.7  # what perfect levels score if the daily changes are all noise
POOR_R2 = 0.9
_WEEK = 7  # the shortest span to judge by, since a weekend alone looks like a fall
_END_ERROR, _END_ERROR_OF_PEAK = 0.25, 0.05
_LONGEST_ILLNESS = 60  # days
_NEARLY_ALL = 0.95
_WIDEST_INTERVAL = 4.0  # as a ratio of its ends: from half to double
_UNNOTICED = 0.05  # a rise in the misfit, as a share of it, that the counts' own noise could hide


def doubts(fit: Estimate, draws: Mapping[str, Array]) -> Iterator[str]:
    """Yield a warning for each thing that is wrong."""
    seen = fit.problem.observations
    worst = min((name for name in seen.series if name in fit.r2), key=fit.r2.__getitem__)
    if fit.score < POOR_SCORE or fit.r2[worst] < POOR_R2:
        advice = "Fit one wave with --from and --until"
        if seen.lead == "active" and fit.problem.lockdown is None:
            advice += ", or let transmission change with --lockdown fit"
        yield (
            f"The fit is poor: its score is {fit.score:.3f} and R2 of {describe(worst)} is {fit.r2[worst]:.3f}, "
            f"where a fair fit has at least {POOR_SCORE} and {POOR_R2}. {advice}."
        )
    yield from _off_at_the_end(fit)
    if not peak_is_seen(fit):
        yield (
            f"The peak is not yet in the data, which end on {seen.end_date} without a clear week past it. "
            "Its size and date are extrapolated, and such fits tend to put it too early and too low."
        )
    for name, side in on_bounds(fit).items():
        yield f"The fitted {_label(fit, name)} sits on the {side} bound of its search, so its value means little."
    period = 1 / fit.model.parameters["gamma"]
    if fit.problem.infectious_period is None and "removed" in seen.series and period > _LONGEST_ILLNESS:
        yield (
            f"In the fit a case stays active for {period:,.0f} days, so recoveries look under-reported, which delays "
            "every release. To do without them, set --infectious-period."
        )
    if _fastest_drain(fit) > _NEARLY_ALL:
        yield "The outbreak is too fast for daily steps: the fit infects nearly all the rest of its pool in one day."
    if loose := [_label(fit, name) for name in undetermined(fit, draws)]:
        yield f"The data do not determine {listing(loose)}: values several times apart fit about as well."


def _off_at_the_end(fit: Estimate) -> Iterator[str]:
    """A plan starts from the end of the data, which a good score over the whole wave can still miss."""
    seen = fit.problem.observations
    counts, recent = seen.series[seen.lead], seen.days > seen.last_day - _WEEK
    observed, fitted = counts[recent].mean(), fit.curves(seen.last_day)[seen.lead][seen.days[recent]].mean()
    if abs(fitted - observed) > max(_END_ERROR * observed, _END_ERROR_OF_PEAK * counts.max()):
        yield (
            f"Over the last week of the data the fit has {number(fitted)} {describe(seen.lead)} and the counts have "
            f"{number(observed)}, so what follows from it starts from the wrong level."
        )


def _fastest_drain(fit: Estimate) -> float:
    """Return the largest share of the susceptibles that one day infects."""
    pool = run(fit.model, fit.problem.observations.last_day, scheme=scheme_of(fit.model))["S"]
    return float(np.max(1 - pool[1:] / np.maximum(pool[:-1], 1e-300)))


def describe(series: str) -> str:
    return {"active": "active cases", "removed": "removed cases", "new_cases": "new cases"}[series]


def peak_is_seen(fit: Estimate) -> bool:
    """Say whether the counts and the fitted curve have both been past their peaks for a while."""
    seen = fit.problem.observations
    peaks = seen.days[np.argmax(seen.series[seen.lead])], np.argmax(fit.curves(seen.last_day)[seen.lead])
    return is_past_peak(seen, int(max(peaks)))


def is_past_peak(seen: Observations, peak_day: int) -> bool:
    return peak_day <= seen.last_day - min(_WEEK, seen.last_day / 4)


def on_bounds(fit: Estimate) -> dict[str, str]:
    return {
        name: side
        for side, bounds in zip(("lower", "upper"), fit.space.bounds, strict=True)
        for name, value, bound in zip(fit.space.coordinates, fit.point, bounds, strict=True)
        if abs(value - bound) < 1e-3
    }


def undetermined(fit: Estimate, draws: Mapping[str, Array]) -> list[str]:
    """Name the values that could be half or double: by the draws if there are any, or else by the score's curvature."""
    variances = np.abs(np.diag(np.linalg.inv(fit.curvature + 1e-11 * np.eye(len(fit.point)))))
    unnoticed = 1e-9 if draws else max(_UNNOTICED * (1 - fit.score), 1e-9)
    flat = np.log(2) ** 2 / variances < unnoticed  # refits cannot move along a direction that is entirely flat
    wide = {name for name, column in draws.items() if np.divide(*interval(column)[::-1]) > _WIDEST_INTERVAL}
    loose = [name for name, is_flat in zip(fit.space.coordinates, flat, strict=True) if is_flat or name in wide]
    return [name for name in loose if name != "I"]  # doubling the first few cases only shifts the start by days


def interval(draws: Array) -> Array:
    """Return the ends of the central 95% of the draws, which run along the first axis."""
    return np.quantile(draws, [0.025, 0.975], axis=0)


def _label(fit: Estimate, name: str) -> str:
    return f"initial {name}" if name in fit.model.states else name
