"""Schedules against answers found another way: the dynamic-programming recursion, a linear program, and SLSQP."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import epiplan
from epiplan.scenario.gains import read_gains
from epiplan.solvers.gains.schedule import best_schedule


def scenario(rates=None, **keys):
    rates = rates or {"delta": 0.215, "death": 0.002, "effect": 0.15}
    model = {"name": "sird", "population": 1e6, "parameters": rates, "initial": {"I": 1000}}
    return {"model": model, "gains": {"horizon": 10, "max": 2, "final_weight": 3, **keys}}


def solve(tables):
    return best_schedule(read_gains(epiplan.load(tables)))


def recursion(rates, keys):
    """Return the least cost and its gains by dynamic programming."""
    growth, effect = 1 + rates["delta"] - rates["death"], rates["effect"]
    value, gains = keys["final_weight"], []
    for _ in range(keys["horizon"]):
        slope = keys["budget_weight"] * keys["price"] - value * effect
        if keys["effort_weight"]:
            gain = min(max(-slope / (2 * keys["effort_weight"]), 0), keys["max"])
        else:
            gain = keys["max"] * (slope < 0)
        value = keys["running_weight"] + slope * gain + keys["effort_weight"] * gain**2 + value * growth
        gains.append(gain)
    return 1000 * value, gains[::-1]


def linear_program(keys):
    """Return the least cost of regions with no effort cost, written out densely in the efforts. None if infeasible."""
    days, delay, regions = keys["horizon"], keys.get("delay", 0), keys["region"]
    size = days * len(regions)
    effort = np.eye(size, size + 1).reshape(len(regions), days, size + 1)  # rows of (coefficients, constant)
    one = np.eye(size + 1)[-1]
    rows, total = [], np.zeros((days + 1, size + 1))
    for region, u in zip(regions, effort, strict=True):
        infected = [region["infected"] * one]
        for day in range(days):
            rows.append(u[day] - (keys["max"] * infected[day - delay] if day >= delay else 0))
            infected.append((1 + region["delta"] - region["death"]) * infected[day] - region["effect"] * u[day])
            rows.append(-infected[-1])
        total += infected
    spending = sum(region["price"] * u.sum(axis=0) for region, u in zip(regions, effort, strict=True))
    for name, used in {"budget": [spending], "cap": total, "resource": effort.sum(axis=0)}.items():
        rows += [row - keys[name] * one for row in used] if name in keys else []
    cost = (
        keys["budget_weight"] * spending + keys["running_weight"] * total[:-1].sum(0) + keys["final_weight"] * total[-1]
    )
    answer = linprog(cost[:-1], A_ub=np.array(rows)[:, :-1], b_ub=-np.array(rows)[:, -1])
    return answer.fun + cost[-1] if answer.success else None


@pytest.mark.parametrize(
    ("keys", "objective", "gains"),
    [
        ({}, 13402.712703, [2, 2, 2, 2, 2, 0, 0, 0, 0, 0]),
        (
            {"running_weight": 1, "effort_weight": 0.5},
            30405.058617,
            [2, 2, 2, 1.781612, 1.26909, 0.785093, 0.355802, 0, 0, 0],
        ),
    ],
)
def test_known_schedules(keys, objective, gains):
    result = epiplan.gains(scenario(**keys), draws=0, frontier=0)
    assert result.status == "optimal"
    assert result.objective == result.bound == pytest.approx(objective, rel=1e-9)
    assert result.gains == pytest.approx(gains, abs=1e-6)


@pytest.mark.parametrize("horizon", [1, 12, 90, 365])
@pytest.mark.parametrize("seed", range(12))
def test_equals_the_recursion_on_random_instances(seed, horizon):
    rng = np.random.default_rng([seed, horizon])
    rates = {"delta": rng.uniform(0, 0.5), "death": rng.uniform(0, 0.05), "effect": rng.uniform(0.05, 0.25)}
    keys = {name: 10 ** rng.uniform(-2, 2) for name in ("price", "budget_weight", "final_weight")}
    keys |= {name: 10 ** rng.uniform(-2, 1) * rng.integers(2) for name in ("running_weight", "effort_weight")}
    keys |= {"horizon": horizon, "max": rng.uniform(0.5, 3.5)}
    cost, gains = recursion(rates, keys)
    schedule = solve(scenario(rates, **keys))
    assert schedule.status == "optimal"
    assert schedule.course.cost == pytest.approx(cost, rel=1e-7, abs=0)
    assert schedule.course.gains[:, 0] == pytest.approx(gains, abs=1e-5)


@pytest.mark.parametrize("most", [0.5, 2, 4.5], ids=["grows to 1e23", "falls to 1e-11", "falls to 1e-95"])
def test_every_gain_is_right_after_a_year_however_many_are_left(most):
    tables = scenario(horizon=365, max=most, price=1, budget_weight=1, running_weight=1, effort_weight=0.5)
    cost, gains = recursion(tables["model"]["parameters"], tables["gains"])
    course = solve(tables).course
    assert course.cost == pytest.approx(cost, rel=1e-9)
    assert course.gains[:, 0] == pytest.approx(gains, abs=1e-6)


def test_regions_reference():
    result = epiplan.gains("three-regions", draws=0, frontier=0)
    assert result.status == "optimal"
    assert result.policies["schedule"]["infected_days"] == pytest.approx(8699.829684, rel=1e-8)
    assert result.policies["in_proportion"]["infected_days"] == pytest.approx(8996.324126, rel=1e-9)
    assert result.trajectory.filter(like="effort_").sum(axis=1).max() == pytest.approx(2000, rel=1e-8)
    assert list(result.gains) == ["North", "Coast", "Valley"]


@pytest.mark.parametrize("seed", range(40))
def test_limits_and_delay_equal_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    ranges = {
        "infected": (100, 1000),
        "delta": (0.05, 0.35),
        "death": (0, 0.02),
        "effect": (0.1, 0.3),
        "price": (0.5, 2),
    }
    regions = [
        {"name": str(number), **{name: rng.uniform(*ends) for name, ends in ranges.items()}}
        for number in range(rng.integers(1, 4))
    ]
    start = sum(region["infected"] for region in regions)
    keys = {name: 10 ** rng.uniform(-1, 1) for name in ("budget_weight", "running_weight", "final_weight")}
    keys |= {"horizon": int(rng.integers(5, 25)), "max": rng.uniform(1, 3), "region": regions}
    optional = {
        "delay": int(rng.integers(1, 5)),
        "budget": start * rng.uniform(2, 15),
        "cap": start * rng.uniform(1, 5),
        "resource": start * rng.uniform(0.5, 2),
    }
    keys |= {name: value for name, value in optional.items() if rng.random() < 0.5}
    least, schedule = linear_program(keys), solve(scenario(**keys))
    assert schedule.status == ("infeasible" if least is None else "optimal")
    if least is not None:
        assert schedule.course.cost == pytest.approx(least, rel=2e-6)
        assert 0 <= schedule.course.gains.min() <= schedule.course.gains.max() <= keys["max"]


def test_a_schedule_short_of_its_bound_is_not_called_optimal(monkeypatch):
    least = solve(scenario(cap=1200, final_weight=1)).course.cost
    monkeypatch.setattr("epiplan.solvers.gains.schedule.solve_convex", lambda *args, **options: None)
    result = epiplan.gains(scenario(cap=1200, final_weight=1), draws=0, frontier=0)
    assert result.status == "feasible"
    assert result.bound < least < result.objective
    assert "not proven" in result.summary


def test_effort_cost_with_delay_and_budget_equals_a_direct_search():
    def run(gains):
        infected, cost, spent = [1.0, 1.213], 2.213, 0.0
        for day, gain in enumerate(gains):
            effort = gain * infected[day]
            infected.append(1.213 * infected[-1] - 0.15 * effort)
            cost, spent = cost + effort + 0.5 * gain * effort + infected[-1], spent + effort
        return cost + 2 * infected[-1], spent

    limit = {"type": "ineq", "fun": lambda gains: 4 - run(gains)[1]}
    direct = minimize(lambda gains: run(gains)[0], np.zeros(7), bounds=[(0, 2)] * 7, constraints=limit, tol=1e-12)
    schedule = solve(scenario(horizon=8, delay=1, budget=4000, running_weight=1, effort_weight=0.5))
    assert schedule.status == "optimal"
    assert schedule.course.cost == pytest.approx(1000 * direct.fun, rel=1e-7)
    assert schedule.course.gains[:, 0] == pytest.approx([0, *direct.x], abs=1e-4)


def test_a_short_budget_is_spent_first_even_when_infections_then_grow_for_a_year():
    infected, left = 1000.0, 9000.0
    for _ in range(365):
        effort = min(2 * infected, left)
        infected, left = 1.213 * infected - 0.15 * effort, left - effort
    schedule = solve(scenario(horizon=365, budget=9000))
    assert schedule.status == "optimal"
    assert schedule.course.cost == pytest.approx(9000 + 3 * infected, rel=1e-6)


def test_gains_stay_meaningful_after_a_limit_has_stopped_binding():
    gains = solve(scenario(horizon=365, resource=1800)).course.gains[:, 0]
    assert gains[0] == pytest.approx(1.8)
    assert gains[10:].tolist() == [2] * 350 + [0] * 5


def test_a_cap_that_cannot_be_held_says_by_how_much():
    result = epiplan.gains(scenario(max=1, cap=1500), draws=0)
    assert (result.status, result.gains, result.objective) == ("infeasible", None, None)
    assert result.lowest_peak == pytest.approx({"peak": 1000 * 1.063**10, "day": 10, "bound": 1000 * 1.063**10})
    assert "342.2 too many" in result.summary


def test_a_cap_that_only_uneven_shares_can_hold():
    rates = {"death": 0, "price": 1}
    regions = [
        {"name": "fast", "infected": 1000, "delta": 0.3, "effect": 0.25, **rates},
        {"name": "slow", "infected": 3000, "delta": 0.08, "effect": 0.1, **rates},
    ]
    keys = {"horizon": 12, "max": 3, "resource": 3500, "budget_weight": 1, "running_weight": 0, "final_weight": 0}
    keys |= {"region": regions, "delay": 1}
    low, high = 4000, 20_000
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if linear_program(keys | {"cap": middle}) is None else (low, middle)
    held = epiplan.gains(scenario(**keys, cap=1.001 * high), draws=0, frontier=0)
    assert not held.policies["in_proportion"]["within_limits"]
    assert held.objective == pytest.approx(linear_program(keys | {"cap": 1.001 * high}), rel=1e-6)
    assert solve(scenario(**keys, cap=0.999 * high)).status == "infeasible"


@pytest.mark.parametrize("limit", ["budget", "resource"])
def test_a_limit_of_zero_allows_no_effort(limit):
    schedule = solve(scenario(**{limit: 0}))
    assert schedule.status == "optimal"
    assert schedule.course.cost == pytest.approx(3000 * 1.213**10)


def test_best_constant_gain_beats_a_fine_grid():
    gains = np.linspace(0, 2, 20_001)[:, None]
    infected = 1000 * (1.213 - 0.15 * gains) ** np.arange(11)
    spending = (gains * infected[:, :-1]).sum(axis=1)
    cost = spending + ((1 + 2 * gains**2) * infected[:, :-1]).sum(axis=1) + 3 * infected[:, -1]
    for budget in (1e9, 6000):
        result = epiplan.gains(scenario(running_weight=1, effort_weight=2, budget=budget), draws=0, frontier=0)
        best, on_grid = result.policies["best_constant"]["objective"], cost[spending <= budget].min()
        assert result.objective < best <= on_grid * (1 + 1e-12)
        assert best == pytest.approx(on_grid, rel=1e-4)


def test_each_point_of_the_frontier_is_the_fewest_infections_for_its_spending():
    points = epiplan.gains(scenario(), draws=0, frontier=6).frontier
    assert len(points) == 6
    assert np.all(np.diff([point["cost"] for point in points]) > 0)
    for point in points:
        fewest = solve(scenario(budget_weight=0, budget=point["spending"])).course.cost
        assert point["infections"] == pytest.approx(fewest, rel=1e-6)
