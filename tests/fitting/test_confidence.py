"""Stated confidence against what is delivered. benchmarks/fitting_confidence.py runs many more outbreaks."""

from fitting.outbreaks import trial


def test_plans_hold_on_the_true_outbreak_about_as_often_as_stated():
    trials = [trial(seed, [0.9]) for seed in range(24)]
    covered, nominal, confident = (sum(bool(row[key]) for row in trials) for key in ("eta", None, 0.9))
    # A method that delivers exactly what it states falls below either count less than once in a hundred runs.
    assert covered >= 20
    assert confident >= 18
    assert nominal <= 15
