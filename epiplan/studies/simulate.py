"""`simulate`: run a scenario's model with no optimisation."""

from dataclasses import dataclass
from typing import Any

from epiplan.checks import check_number
from epiplan.errors import InputError
from epiplan.models.simulation import Run, Scheme, run
from epiplan.output.content import Chart, Content, Line, Panel, records
from epiplan.output.result import Result
from epiplan.output.text import number, when
from epiplan.policies.release.baseline import Baseline
from epiplan.policies.release.verdict import movements
from epiplan.scenario.document import Scenario, ScenarioLike, load
from epiplan.scenario.model import read_model
from epiplan.scenario.release import Schedule, read_release, read_schedule
from epiplan.studies.recipe import study


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    """A run of a model. `peak` and `peak_day` describe the `compartment`."""

    compartment: str
    _run: Run

    @property
    def peak(self) -> float:
        return float(self._run[self.compartment].max())

    @property
    def peak_day(self) -> float:
        return self._run.columns()["day"][self._run[self.compartment].argmax()].item()

    @property
    def final(self) -> dict[str, float]:
        return {name: float(self._run[name][-1]) for name in self._run.model.states}

    @property
    def summary(self) -> str:
        moment = when(self.peak_day, self._run.model.start_date)
        return f"Over {self._run.times[-1]:g} days, {self.compartment} is highest on {moment}, at {number(self.peak)}."

    def _facts(self) -> dict[str, Any]:
        return {"compartment": self.compartment, "peak": self.peak, "peak_day": self.peak_day, "final": self.final}

    def _content(self) -> Content:
        model, times = self._run.model, self._run.times
        curves = {name: self._run[name] for name in model.states}
        rows = [
            {
                "state": name,
                "first": curve[0],
                "highest": curve.max(),
                "on_day": times[curve.argmax()],
                "last": curve[-1],
            }
            for name, curve in curves.items()
        ]
        groups = {
            f"People in {self.compartment}": [self.compartment],
            "People": [name for name in model.compartments if name != self.compartment],
            "Other states": list(model.auxiliary),
        }
        panels = [
            Panel(label, [Line(name, times, curves[name]) for name in names])
            for label, names in groups.items()
            if names
        ]
        return Content(
            tables={"states": records(rows)},
            details={"trajectory": self._run.columns()},
            charts={"states": Chart("Simulated epidemic", panels, start_date=model.start_date)},
        )


@study
def simulate(
    scenario: ScenarioLike,
    *,
    horizon: int = 365,
    days: Schedule | None = None,
    step: float = 1.0,
    scheme: Scheme = "euler",
) -> Simulation:
    """Run a scenario's model, with its lockdown if it has one.

    Parameters
    ----------
    horizon
        Days to simulate.
    days
        A release day or date for each batch. Without it, nobody is released.
    step, scheme
        The length of a step in days, and ``"euler"`` or ``"rk4"``. The lockdown's day and size come from daily steps.
    """
    scenario = load(scenario)
    if "lockdown" not in scenario.tables and days is None:
        model = read_model(scenario, _idle_inputs(scenario))
        compartment = "I" if "I" in model.compartments else model.compartments[0]
        return Simulation(compartment=compartment, _run=run(model, horizon, step=step, scheme=scheme))
    problem = read_release(scenario, complete=False)
    check_number("step", step, above=0)
    by_day = movements(Baseline(problem), [] if days is None else read_schedule(problem, days))
    if len(jump := {round(day / step): people for day, people in by_day.items()}) < len(by_day):
        raise InputError(f"step = {step:g} is too long to keep the lockdown and the releases apart.")
    return Simulation(
        compartment=problem.compartment, _run=run(problem.model, horizon, step=step, scheme=scheme, jump=jump)
    )


def _idle_inputs(scenario: Scenario) -> dict[str, float]:
    """Hold each control input at zero."""
    inputs = scenario.tables.get("control", {}).get("inputs")
    return dict.fromkeys(inputs, 0.0) if isinstance(inputs, dict) else {}
