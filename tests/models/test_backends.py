"""One definition of each model, seen through NumPy, CasADi and Pyomo, and against outside answers."""

import dataclasses

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epiplan
from epiplan.models import Change, Flow, Model, built_in
from epiplan.models.catalog import CATALOG
from epiplan.models.simulation import run
from epiplan.models.structure import reduce_to, wave_step
from epiplan.models.uncertainty import Beta, Empirical, Uncertainty

SIR = built_in("sir", population=1000, parameters={"beta": 0.5, "gamma": 0.2}, initial={"S": 990, "I": 10})
SEASONAL = Model(
    compartments=["S", "I"],
    flows=[Flow("S", "I", "b * (1 + sin(clock)) * S^0.9 * I / sqrt(S + I)"), Flow("I", None, "exp(-b) * log(1 + I)")],
    auxiliary={"clock": "tanh(abs(-b))"},
    parameters={"b": 0.3},
)


def some_model(name, rng):
    template = CATALOG[name]
    return built_in(
        name, population=500, parameters={key: rng.random() for key in (*template.required, *template.defaults)}
    )


@pytest.mark.parametrize("kernel", ["rates", "derivative", "next_day"])
@pytest.mark.parametrize("name", [*CATALOG, "declared"])
def test_numpy_casadi_and_pyomo_agree(name, kernel):
    rng = np.random.default_rng(0)
    model = SEASONAL if name == "declared" else some_model(name, rng)
    parameters, points = model.regimes()[0], rng.uniform(1, 100, (len(model.states), 5))
    expected = np.array(np.broadcast_arrays(*getattr(model, kernel)("numpy")(points, parameters)))

    x = casadi.SX.sym("x", len(model.states))
    graph = casadi.Function(
        "f", [x], [casadi.vertcat(*getattr(model, kernel)("casadi")(casadi.vertsplit(x), parameters))]
    )
    block = pyo.ConcreteModel()
    block.x = pyo.Var(range(len(model.states)))
    expressions = getattr(model, kernel)("pyomo")(list(block.x.values()), parameters)
    for point, wanted in zip(points.T, expected.T, strict=True):
        block.x.set_values(dict(enumerate(point)))
        assert graph(point).full().ravel() == pytest.approx(wanted, rel=1e-12)
        assert [pyo.value(expression) for expression in expressions] == pytest.approx(wanted, rel=1e-12)


def test_rk4_matches_scipy_and_is_fourth_order():
    def sir(_, y):
        return [-0.5 * y[0] * y[1] / 1000, 0.5 * y[0] * y[1] / 1000 - 0.2 * y[1], 0.2 * y[1]]

    truth = solve_ivp(sir, (0, 20), [990, 10, 0], rtol=1e-12, atol=1e-12).y[:, -1]
    errors = [np.abs(run(SIR, 20, step=step, scheme="rk4").states[-1] - truth).max() for step in (0.5, 0.25)]
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.15)


def test_the_final_size_formula():
    left = brentq(lambda s: np.log(s / 990) + 2.5 * (1000 - s) / 1000, 1, 400)
    assert run(SIR, 400, step=0.1, scheme="rk4")["S"][-1] == pytest.approx(left, rel=1e-6)


def test_a_batch_is_its_single_runs():
    model = dataclasses.replace(SIR, changes=[Change(10, {"beta": "beta / 2"})])
    betas, seeds = np.array([0.3, 0.5, 0.9]), np.array([1.0, 5.0, 20.0])
    batch = run(model, 40, values={"beta": betas, "I": seeds})
    for column, (beta, seed) in enumerate(zip(betas, seeds, strict=True)):
        assert batch.states[:, :, column] == pytest.approx(run(model, 40, values={"beta": beta, "I": seed}).states)


def test_a_change_first_applies_to_the_step_from_its_day():
    susceptible = run(dataclasses.replace(SIR, changes=[Change(5, {"beta": 0})]), 8)["S"]
    assert susceptible[4] > susceptible[5] == susceptible[6]


@pytest.mark.parametrize("gamma", [1.6, np.array([0.1, 1.6])])
def test_people_never_go_negative(gamma):
    with pytest.raises(epiplan.InputError, match="I would go negative on day 1: the rates are too fast"):
        run(SIR, 5, values={"gamma": gamma})


def test_a_division_by_zero_is_an_input_error():
    with pytest.raises(epiplan.InputError, match="undefined"):
        run(Model(compartments=["A"], flows=[Flow(None, "A", "1 / A")]), 3)


def test_structure_is_read_from_the_equations():
    core = reduce_to(
        built_in("seir", population=1000, parameters={"beta": 0.5, "sigma": 0.3, "gamma": 0.2}), ["S", "I"]
    )
    step = wave_step(core, core.regimes()[0])
    assert core.states == ("S", "I", "E")
    assert step.carry == pytest.approx(np.array([[0.8, 0.3], [0, 0.7]]))
    assert (step.herd.rho, *step.herd.weights) == pytest.approx((400, 1, 1))
    waning = dataclasses.replace(SIR, flows=[*SIR.flows, Flow("R", "S", "R / 100")])
    assert wave_step(waning, waning.regimes()[0]) is None
    assert wave_step(SEASONAL, [0.3]) is None


@pytest.mark.parametrize("law", [Beta(1, 3), Beta(0, 2, a=2, b=5), Empirical((1.0, 2.0, 6.0))])
def test_distributions_have_their_stated_mean_and_range(law):
    sample = law.sample(np.random.default_rng(0), 100_000)
    assert sample.mean() == pytest.approx(law.mean, rel=0.01)
    assert law.low <= sample.min() < sample.max() <= law.high


def test_fresh_draws_are_new_but_keep_the_spread_and_correlation():
    rng = np.random.default_rng(0)
    logs = rng.multivariate_normal([-1, -2], [[0.04, 0.018], [0.018, 0.01]], 200).T
    fresh = Uncertainty(draws={"beta": np.exp(logs[0]), "gamma": np.exp(logs[1])}).sample(SIR, rng, 50_000)
    assert len(set(fresh["beta"])) == 50_000
    assert np.cov(np.log([fresh["beta"], fresh["gamma"]])) == pytest.approx(np.cov(logs), rel=0.03)
