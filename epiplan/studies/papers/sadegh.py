"""Sadegh and Sadegh, "Test-Based Stabilizing Control of COVID-19 Transmission"."""

import dataclasses

import numpy as np

from epiplan.models.model import Values
from epiplan.output.content import Chart, Line, Panel
from epiplan.policies.isolation import Isolation
from epiplan.policies.testing import Pool, least_tests, sensitivity_from
from epiplan.scenario.document import load
from epiplan.scenario.model import read_model
from epiplan.solvers.testing.loops import Loop
from epiplan.studies.papers.claims import CaseFiles, Claim, Findings
from epiplan.studies.testing.study import testing

TITLE = "Sadegh and Sadegh"

_EXAMPLE = "test-and-isolate"  # the paper's numbers, with the gamma of 1/14 that it leaves out
_UNINFECTED, _GAIN, _CONFIDENCE, _FIFTY_WEEKS = 300_000, 0.09, 0.99, 350
_POOL = Pool(0.3, _UNINFECTED)
_PRINTED_BETA = 0.1245


def reproduce(cases: CaseFiles) -> Findings:
    """Check the paper. Its only data are the counts that it prints, so no case file is needed."""
    isolation = Isolation(read_model(load(_EXAMPLE)))
    loop = Loop(isolation, _POOL, _FIFTY_WEEKS)
    infected = {tests: loop.on_average(tests)["I"] for tests in (80_000, 110_000)}
    claims = [*_gains(isolation), *_open_loop(isolation), *_tests(), *_closed_loop(isolation, infected)]
    charts = testing(_EXAMPLE, draws=200)._content().charts
    lines = [Line(f"{tests:,} tests a day", range(len(curve)), curve) for tests, curve in infected.items()]
    capped = Chart("Figure 3: the mean outbreak under two caps on tests", [Panel("Infected", lines, log=True)])
    return Findings(
        claims, {"figure-2": charts["tests-against-cases"], "figure-3": charts["scenarios"], "figure-3-caps": capped}
    )


def _gains(isolation: Isolation) -> list[Claim]:
    beta = isolation.model.parameters["beta"] * 2.2 / isolation.reproduction_number
    implied = _with(isolation, parameters={"beta": _PRINTED_BETA}).reproduction_number
    return [
        Claim("Least gain, linearised", 0.0879, isolation.linear_gain, tolerance=0.001),
        Claim("Least gain, Theorem 1", 0.0898, isolation.theorem_gain(), tolerance=0.001),
        Claim(
            "Theorem 1's decay rate at a margin of 0.01",
            0.02,
            isolation.decay_rate(0.01),
            relation="at least",
            reason="The valid rate is the least eigenvalue of the proof's matrix P.",
        ),
        Claim(
            "beta for a reproduction number of 2.2",
            _PRINTED_BETA,
            beta,
            reason=f"The printed beta gives a reproduction number of {implied:.2g}.",
        ),
    ]


def _open_loop(isolation: Isolation) -> list[Claim]:
    population = isolation.model.parameters["N"]
    start = {"S": population - 100_000, "E": 0.0, "I": 100_000.0}

    def share_infected(parameters: Values) -> float:
        run = Loop(_with(isolation, parameters, start), _POOL, _FIFTY_WEEKS).on_average(0)
        return float(run["infections"][-1] / population)

    return [
        Claim(
            "Share infected in 50 weeks, at a reproduction number of 2.2",
            2 / 3,
            share_infected({}),
            tolerance=0.05,
            reason="Two thirds follows from the printed beta instead.",
        ),
        Claim("The same at the printed beta", 2 / 3, share_infected({"beta": _PRINTED_BETA}), tolerance=0.05),
    ]


def _tests() -> list[Claim]:
    def needed(daily_cases: int, sensitivity: float) -> int | None:
        return least_tests(Pool(sensitivity, _UNINFECTED), daily_cases, _GAIN, _CONFIDENCE)

    return [
        Claim("Sensitivity at a positivity of 0.16", 0.3, sensitivity_from(0.16, 17_000, _GAIN, _UNINFECTED)),
        Claim("Tests for 17,000 cases at sensitivity 0.6", 101_000, needed(17_000, 0.6), relation="at most"),
        Claim(
            "Tests for 17,000 cases at sensitivity 0.3",
            150_000,
            needed(17_000, 0.3),
            relation="at least",
            reason="The paper's own hypergeometric law needs fewer.",
        ),
        Claim(
            "Tests for 9,806 cases at sensitivity 0.8",
            65_000,
            needed(9_806, 0.8),
            relation="at least",
            reason="The 65,000 tests that it calls too few are enough.",
        ),
    ]


def _closed_loop(isolation: Isolation, infected: dict[int, np.ndarray]) -> list[Claim]:
    few, many = infected.values()
    tipping_point = _POOL.tipping_point(110_000, isolation.linear_gain)
    return [
        Claim("80,000 tests a day fail", True, bool(few[-1] > few[0])),
        Claim("110,000 tests a day hold", True, bool(many[-1] <= many[0])),
        Claim(
            "Infected after 50 weeks of 110,000 tests a day",
            90_000,
            float(many[-1]),
            tolerance=0.1,
            reason=f"A cap makes no plateau. Its steady state, {tipping_point:,.0f}, is a tipping point.",
        ),
    ]


def _with(isolation: Isolation, parameters: Values, initial: Values | None = None) -> Isolation:
    model = isolation.model
    changed = {**model.parameters, **parameters}
    return Isolation(dataclasses.replace(model, parameters=changed, initial=initial or model.initial))
