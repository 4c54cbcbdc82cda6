"""The numerical parts of a fit, each against an independent calculation."""

import numpy as np
import pytest
from fitting.outbreaks import POPULATION, START, Outbreak
from scipy.optimize import least_squares

import epiplan
from epiplan.models import built_in
from epiplan.models.simulation import run
from epiplan.solvers.fitting import noise
from epiplan.solvers.fitting.curves import predict
from epiplan.solvers.fitting.least_squares import minimise


@pytest.mark.parametrize("high", [3.0, 0.6], ids=["free", "on a bound"])
def test_batched_least_squares_agrees_with_scipy(high):
    rng, times = np.random.default_rng(0), np.linspace(0, 3, 30)

    def curve(points):
        return np.exp(points[:, :1] - points[:, 1:] * times)

    targets = curve(rng.uniform(0.5, 1.5, (8, 2))) + rng.normal(0, 0.05, (8, 30))
    bounds = np.array([-3.0, 0.0]), np.array([3.0, high])
    found = minimise(curve, targets, np.full((8, 2), 0.2), *bounds, iterations=100, tolerance=1e-12)
    for point, target in zip(found.points, targets, strict=True):
        peer = least_squares(lambda x, y=target: curve(x[None])[0] - y, [0.2, 0.2], bounds=bounds, ftol=1e-14)
        assert point == pytest.approx(peer.x, abs=1e-4)


def test_score_is_the_papers_and_scipy_cannot_improve_it(reported):
    active, removed = (reported.confirmed - reported.recovered).to_numpy(), reported.recovered.to_numpy()

    def misfit(logs):
        ill, gone = Outbreak(*np.exp(logs)).states(len(active) - 1)
        terms = [(0.3, np.diff(ill), np.diff(active)), (0.7 * 0.7, ill, active), (0.7 * 0.3, gone, removed)]
        return np.concatenate([(fit - data) * np.sqrt(weight / data.var() / len(data)) for weight, fit, data in terms])

    fit = epiplan.fit(reported, population=POPULATION, start=START, bootstrap=0)
    mine = np.log([*(fit.parameters[name] for name in ("beta", "gamma", "eta")), fit.initial["I"]])
    assert fit.score == pytest.approx(1 - np.square(misfit(mine)).sum(), abs=1e-9)
    assert fit.score == pytest.approx(1 - 2 * least_squares(misfit, np.log([11, 1 / 14, 0.02, 150])).cost, abs=1e-6)


def test_a_run_that_is_too_fast_spares_the_rest_of_its_batch():
    model = built_in("sir", population=1000, parameters={"beta": 0.3, "gamma": 0.1})
    curves = predict(model, {"beta": np.array([0.3, 9.0]), "I": np.ones(2)}, 50)
    assert curves["active"][0] == pytest.approx(run(model, 50)["I"])
    assert np.isnan(curves["active"][1]).all()


def test_kalman_filter_equals_dense_algebra():
    rng = np.random.default_rng(1)
    rows, level = rng.normal(size=(3, 12)), rng.uniform(0.5, 2, 12)
    gram, log_determinant = noise._whitened_gram(rows, level)
    lags = np.abs(np.subtract.outer(range(12), range(12)))
    for shape, (memory, share, power) in enumerate(zip(noise._MEMORY, noise._SHARE, noise._POWER, strict=True)):
        covariance, scaled = share * memory**lags + (1 - share) * np.eye(12), rows / level**power
        assert gram[shape] == pytest.approx(scaled @ np.linalg.solve(covariance, scaled.T))
        assert log_determinant[shape] == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-9)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_fresh_noise_has_the_size_and_memory_of_the_residuals(memory):
    rng, residuals = np.random.default_rng(2), [0.0]
    for shock in rng.normal(0, 30 * np.sqrt(1 - memory**2), 599):
        residuals.append(memory * residuals[-1] + shock)
    law = noise.Noise.of(np.array(residuals), np.full(600, 1000.0), np.full((1, 600), 1000.0), np.arange(600))
    fresh = law.sample(rng, 100)
    assert fresh.std() == pytest.approx(30, rel=0.15)
    assert np.mean(fresh[:, 1:] * fresh[:, :-1]) / fresh.var() == pytest.approx(memory, abs=0.1)
