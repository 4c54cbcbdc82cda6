"""Fits of published case files, against values that were worked out independently."""

import datetime as dt

import pytest

import epiplan

ITALY = "italy-dpc/dpc-covid19-ita-andamento-nazionale.csv"


def test_new_york(real_data):
    source = real_data / "covidtracking/states_daily_4pm_et.csv"
    fit = epiplan.fit(source, region="NY", population=19453561, start="2020-03-11", end="2020-04-30", bootstrap=0)
    assert fit.parameters == pytest.approx({"beta": 6.477, "gamma": 0.01379, "eta": 0.017741}, rel=5e-4)
    assert (fit.initial["I"], fit.score, fit.r2_active) == pytest.approx((13082, 0.8629, 0.977), rel=2e-4)


def test_italy_and_its_backtest(real_data):
    options = {"population": 60360000, "end": "2020-04-30", "bootstrap": 0}
    assert epiplan.fit(real_data / ITALY, **options).score == pytest.approx(0.9275, abs=1e-4)
    result = epiplan.backtest(real_data / ITALY, cutoffs=["2020-04-10"], **options)
    assert (result.peak, result.peak_date) == (108257, dt.date(2020, 4, 19))
    assert result.forecasts[0]["peak"] == pytest.approx(98087, abs=1)
    assert result.forecasts[0]["peak_days_off"] == -8


@pytest.mark.parametrize(
    ("file", "region", "r2"),
    [
        ("nyt/us-states.csv", "New York", 0.9904),
        ("nyt/us-states.csv", "New Jersey", 0.9756),
        ("jhu/vintage-2021-03-09/time_series_covid19_confirmed_global.csv", "Germany", 0.9581),
    ],
)
def test_regulated_model(real_data, file, region, r2):
    fit = epiplan.fit(real_data / file, region=region, model="regulated-sir", bootstrap=0)
    assert fit.r2_new_cases == pytest.approx(r2, abs=3e-4)


def test_new_cases_do_not_determine_gamma(real_data):
    options = {"region": "New York", "model": "regulated-sir", "infectious_period": "fit", "bootstrap": 0}
    warnings = epiplan.fit(real_data / "nyt/us-states.csv", **options).warnings
    assert any("gamma" in warning for warning in warnings)


def test_illinois_to_a_confident_schedule(real_data):
    fit = epiplan.fit(real_data / "nyt/us-states.csv", region="Illinois", population=12671821, end="2020-06-15")
    plan = epiplan.release(fit.scenario, confidence=0.95)
    assert plan.dates[0] >= dt.date(2020, 6, 15)
    assert plan.held > 0.93 > plan.nominal_held
