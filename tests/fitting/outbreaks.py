"""Synthetic outbreaks with known truth, stepped by their own equations so that they can judge a fit or a plan."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import epiplan

START = dt.date(2020, 3, 1)
POPULATION = 5_000_000
WEEKDAYS = np.array([0.8, 0.9, 1.1, 1.15, 1.15, 1.1, 0.8])


@dataclass(frozen=True)
class Outbreak:
    beta: float = 11.0
    gamma: float = 1 / 14
    eta: float = 0.02
    infected: float = 150.0
    sigma: float | None = None
    exposed: float = 0.0
    change: tuple[int, float] | None = None  # the day, and beta from then on

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Outbreak":
        eta = rng.uniform(0.01, 0.04)
        return cls(beta=rng.uniform(0.16, 0.26) / eta, eta=eta, infected=rng.uniform(100, 400))

    def states(self, days: int, releases: dict[int, float] | None = None) -> tuple[Any, Any]:
        """Return the active and the removed on each day. `releases` adds susceptibles after a day's step."""
        S, E, I, R = self.eta * POPULATION, self.exposed, self.infected, 0.0
        rows = [(I, R)]
        for day in range(days):
            beta = self.change[1] if self.change and day >= self.change[0] else self.beta
            new = beta * S * I / POPULATION
            onsets = new if self.sigma is None else self.sigma * E
            S, E, I, R = S - new, E + new - onsets, I + onsets - self.gamma * I, R + self.gamma * I
            S += (releases or {}).get(day + 1, 0.0)
            rows.append((I, R))
        return tuple(np.array(rows).T)

    @property
    def peak_day(self) -> int:
        return int(self.states(400)[0].argmax())

    def counts(self, days: int) -> pd.DataFrame:
        """Return exact confirmed and recovered counts."""
        active, removed = self.states(days)
        return _dated(confirmed=active + removed, recovered=removed)

    def reported(self, days: int, rng: np.random.Generator, memory: float = 0.5, noise: float = 0.15) -> pd.DataFrame:
        """Return counts with Poisson noise, a weekly rhythm and a reporting rate that wanders as an AR(1) process."""
        active, removed = self.states(days)
        wander, ill = rng.normal(0, noise), round(self.infected)
        rows = [(ill, 0)]
        for day, expected in enumerate(np.diff(active + removed)):
            wander = memory * wander + rng.normal(0, noise * np.sqrt(1 - memory**2))
            rate = expected * WEEKDAYS[day % 7] / WEEKDAYS.mean() * np.exp(wander - noise**2 / 2)
            new, gone = rng.poisson(rate), rng.binomial(ill, self.gamma)
            ill += new - gone
            rows.append((new, gone))
        confirmed, recovered = np.cumsum(rows, axis=0).T
        return _dated(confirmed=confirmed, recovered=recovered)

    def holds(self, days: list[int], cap: float) -> bool:
        """Say whether the true epidemic keeps under a cap from the first release on, with half sheltering."""
        share = self.eta * POPULATION / len(days)
        active, _ = self.states(max(days) + 1500, {day: share * days.count(day) for day in days})
        return bool(active[min(days) :].max() <= cap)


def _dated(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"date": pd.date_range(START, periods=len(columns["confirmed"])), **columns})


def trial(seed: int, confidences: Sequence[float], *, past_peak: int = 10, **noise: float) -> dict[Any, bool | None]:
    """Fit one noisy outbreak and plan for it. Say which plans hold on the truth, with None where there is no plan.

    The key None is the nominal plan, and "eta" says whether the 95% interval of eta holds its true value.
    """
    rng = np.random.default_rng(seed)
    truth = Outbreak.random(rng)
    counts = truth.reported(truth.peak_day + past_peak, rng, **noise).drop(columns="recovered")
    fit = epiplan.fit(counts, population=POPULATION, seed=seed, workers=1)
    plans = {
        level: epiplan.release(fit.scenario, method="bisect", confidence=level, draws=500, seed=seed)
        for level in (None, *confidences)
    }
    low, high = fit.intervals["eta"]
    shift = (fit.start - START).days
    held = {
        level: truth.holds([day + shift for day in plan.days], plan.cap) if plan.days else None
        for level, plan in plans.items()
    }
    return {"eta": low <= truth.eta <= high, **held}
