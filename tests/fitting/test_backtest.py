import datetime as dt

import numpy as np
import pytest
from fitting.outbreaks import POPULATION, START, Outbreak

import epiplan


def test_exact_counts_are_forecast_exactly():
    result = epiplan.backtest(Outbreak().counts(90), population=POPULATION, bootstrap=0, workers=1)
    assert len(result.forecasts) == 5
    assert result.coverage is None
    for row in result.forecasts:
        assert (row["peak_error"], row["peak_days_off"], row["error"]) == pytest.approx((0, 0, 0), abs=1e-4)
        assert row["peak_warning"] == (row["cutoff"] < result.peak_date + dt.timedelta(days=7))


def test_a_row_is_the_fit_to_its_cutoff_scored_on_the_later_counts(reported):
    options = {"population": POPULATION, "start": START, "bootstrap": 40}
    (row,) = epiplan.backtest(reported, cutoffs=["2020-04-10"], horizon=20, **options).forecasts
    fit = epiplan.fit(reported[:41], **options)
    later, active = fit.tables["fit"][41:61], (reported.confirmed - reported.recovered)
    assert row["peak_error"] == pytest.approx(fit.peak / active.max() - 1)
    assert row["error"] == pytest.approx(np.abs(later.active_fitted - active[41:61]).sum() / active[41:61].sum())
    assert row["coverage"] == active[41:61].between(later.active_low, later.active_high).mean()


def test_a_surge_after_the_cutoff_is_a_miss():
    counts = Outbreak(change=(36, 25.0)).reported(70, np.random.default_rng(0), noise=0.02)
    result = epiplan.backtest(counts, population=POPULATION, cutoffs="2020-04-05", horizon=10, bootstrap=40)
    assert result.coverage <= 0.3
    assert max(result.plot().axes[0].lines[1].get_ydata()) == result.peak
    assert result.forecasts[0]["peak_error"] < -0.15


def test_a_cutoff_that_cannot_be_fitted_is_a_row(cli, reported, tmp_path):
    reported.to_csv(tmp_path / "cases.csv", index=False)
    words = ["--population", POPULATION, "--bootstrap", 20, "--cutoff", "2020-03-04", "--cutoff", "2020-04-20"]
    early, late = cli("backtest", "cases.csv", *words, "--json").json["forecasts"]
    assert "needs 8 reports" in early["reason"]
    assert (late["reason"], early["peak"], early.keys()) == (None, None, late.keys())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cutoffs": ["2021-01-01"]}, "must be after"),
        ({"horizon": 0}, "horizon = 0"),
        ({"end": "2020-03-20"}, "too few"),
    ],
)
def test_bad_options(reported, options, words):
    with pytest.raises(epiplan.InputError, match=words):
        epiplan.backtest(reported, population=POPULATION, **options)


def test_a_cutoff_before_the_first_recoveries_is_flagged():
    counts = Outbreak().counts(80)
    counts.loc[:35, "recovered"] = None
    cutoffs = [str(counts.date[day])[:10] for day in (30, 60)]
    (warning,) = epiplan.backtest(counts, population=POPULATION, cutoffs=cutoffs, bootstrap=0, workers=1).warnings
    assert (cutoffs[0] in warning, cutoffs[1] in warning) == (True, False)
