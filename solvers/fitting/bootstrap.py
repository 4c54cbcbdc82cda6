"""Parameter draws from a studentised dependent wild bootstrap.

Errors in running totals pile up, so the residuals are first turned into each day's own surprises. Those are multiplied
by normal weights that stay correlated for a week or two, which keeps both their autocorrelation and their size at each
stage of the outbreak, and are then piled up again into a new set of counts to fit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiplan.checks import check_number
from epiplan.errors import InputError
from epiplan.models.uncertainty import Array
from epiplan.parallel import run_all
from epiplan.solvers.fitting.curves import Curves, predict
from epiplan.solvers.fitting.estimate import DAYS_AHEAD, Estimate, Objective

MIN_REFITS, MAX_REFITS = 20, 10_000
_CHUNK = 100  # fixed, so that the draws do not depend on how many workers share them


def check_refits(refits: int) -> None:
    check_number("bootstrap", refits, least=0, most=MAX_REFITS, whole=True)
    if 0 < refits < MIN_REFITS:
        raise InputError(f"bootstrap = {refits} is too few refits. Use at least {MIN_REFITS}, or 0 for none.")


def draw_parameters(
    fit: Estimate, refits: int, *, seed: int = 0, workers: int | None = None, scheduler: str | None = None
) -> dict[str, Array]:
    """Return a column of draws for each fitted value. Refits that cannot be simulated are left out."""
    check_refits(refits)
    chunks = [(seed, first, min(_CHUNK, refits - first)) for first in range(0, refits, _CHUNK)]
    if not chunks:
        return {}
    work = partial(_refit_chunk, Estimate(fit.problem, fit.point, fit.curvature))
    points = np.vstack(run_all(work, chunks, label="Bootstrap", workers=workers, scheduler=scheduler))
    return fit.space.values(points) if len(points) >= MIN_REFITS / 2 else {}


@dataclass(frozen=True, eq=False)
class _Errors:
    """Converts between residuals and surprises. Both have reports along the last axis."""

    kept: Array  # the share of the active cases still there at each report, from the one before
    block: int  # reports over which surprises are taken to be correlated

    @classmethod
    def of(cls, fit: Estimate) -> "_Errors":
        days = fit.problem.observations.days
        gaps = np.diff(days, prepend=0)
        # Whole weeks, so that the weekly rhythm of reporting cancels within a block.
        block_days = 7 * max(1, round(days[-1] ** (1 / 3) / 2.5)) if days[-1] >= 20 else days[-1] / 3
        return cls((1 - fit.model.parameters["gamma"]) ** gaps, max(1, round(block_days / np.mean(gaps[1:]))))

    def surprises(self, residuals: Curves) -> dict[str, Array]:
        if "active" not in residuals:
            return dict(residuals)
        before = _delayed(residuals["active"])
        found = {"active": residuals["active"] - self.kept * before}
        if "removed" in residuals:
            found["removed"] = np.diff(residuals["removed"], prepend=0) - (1 - self.kept) * before
        return found

    def residuals(self, surprises: Curves) -> dict[str, Array]:
        if "active" not in surprises:
            return dict(surprises)
        active = surprises["active"].copy()
        for report in range(1, len(self.kept)):
            active[..., report] += self.kept[report] * active[..., report - 1]
        found = {"active": active}
        if "removed" in surprises:
            found["removed"] = np.cumsum(surprises["removed"] + (1 - self.kept) * _delayed(active), axis=-1)
        return found

    def weights(self, rng: np.random.Generator, count: int) -> Array:
        return self._block_sums(rng.standard_normal((count, len(self.kept) + self.block - 1))) / np.sqrt(self.block)

    def size(self, residuals: Curves) -> Array:
        """Return the long-run standard deviation of the lead series' surprises, up to a constant."""
        lead = next(iter(self.surprises(residuals).values()))
        padded = np.pad(np.atleast_2d(lead), ((0, 0), (self.block - 1, self.block - 1)))
        return np.linalg.norm(self._block_sums(padded), axis=-1)

    def _block_sums(self, rows: Array) -> Array:
        return sliding_window_view(rows, self.block, axis=-1).sum(axis=-1)


def _refit_chunk(fit: Estimate, chunk: tuple[int, int, int]) -> Array:
    seed, first, count = chunk
    objective, errors, seen = Objective.of(fit.problem), _Errors.of(fit), fit.problem.observations
    fitted = objective.reports(fit.point[None])
    residuals = _difference(seen.series, fitted)
    weights = errors.weights(np.random.default_rng([seed, 1, first]), count)

    def refit(weights: Array, starts: Array) -> tuple[Array, Curves]:
        noise = errors.residuals({name: row * weights for name, row in errors.surprises(residuals).items()})
        counts = {name: fitted[name] + noise[name] for name in noise}
        return objective.minimise(starts, objective.score.vector(counts), iterations=40, tolerance=1e-5).points, counts

    points, counts = refit(weights, np.tile(fit.point, (count, 1)))
    # A fit absorbs part of its noise, so residuals understate it, by an amount that is itself uncertain. Each trial
    # refit shows one such amount, and its noise is scaled to leave residuals as large as the real ones.
    left = errors.size(_difference(counts, objective.reports(points)))
    scale = np.clip(errors.size(residuals) / np.maximum(left, 1e-300), 0.2, 5.0)
    points, _ = refit(weights * scale[:, None], points)
    future = predict(fit.model, fit.space.values(points), seen.last_day + DAYS_AHEAD)
    return points[np.isfinite(future[seen.lead][:, -1])]


def _difference(counts: Curves, fitted: Curves) -> dict[str, Array]:
    return {name: counts[name] - fitted[name] for name in counts}


def _delayed(rows: Array) -> Array:
    return np.concatenate([np.zeros_like(rows[..., :1]), rows[..., :-1]], axis=-1)
