"""Turn an epidemic model or a file of case counts into a checked decision."""

from typing import TYPE_CHECKING

from epiplan.exports import on_first_use

__version__ = "1.0.0"

__all__ = [
    "EpiplanError",
    "InputError",
    "Result",
    "Scenario",
    "SolverError",
    "backtest",
    "batch",
    "check",
    "compare",
    "control",
    "data",
    "distancing",
    "examples",
    "fit",
    "gains",
    "gradual",
    "load",
    "release",
    "release_model",
    "reproduce",
    "simulate",
    "sweep",
    "testing",
]

if TYPE_CHECKING:
    from epiplan.errors import EpiplanError, InputError, SolverError
    from epiplan.output.result import Result
    from epiplan.scenario.document import Scenario, load
    from epiplan.studies.backtest import backtest
    from epiplan.studies.batch import batch
    from epiplan.studies.check import check
    from epiplan.studies.compare import compare
    from epiplan.studies.control import control
    from epiplan.studies.data import data
    from epiplan.studies.distancing import distancing
    from epiplan.studies.examples import examples
    from epiplan.studies.fit import fit
    from epiplan.studies.gains import gains
    from epiplan.studies.gradual import gradual
    from epiplan.studies.release import release, release_model
    from epiplan.studies.reproduce import reproduce
    from epiplan.studies.simulate import simulate
    from epiplan.studies.sweep import sweep
    from epiplan.studies.testing import testing
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "errors": ["EpiplanError", "InputError", "SolverError"],
            "output.result": ["Result"],
            "scenario.document": ["Scenario", "load"],
            "studies.backtest": ["backtest"],
            "studies.batch": ["batch"],
            "studies.check": ["check"],
            "studies.compare": ["compare"],
            "studies.control": ["control"],
            "studies.data": ["data"],
            "studies.distancing": ["distancing"],
            "studies.examples": ["examples"],
            "studies.fit": ["fit"],
            "studies.gains": ["gains"],
            "studies.gradual": ["gradual"],
            "studies.release": ["release", "release_model"],
            "studies.reproduce": ["reproduce"],
            "studies.simulate": ["simulate"],
            "studies.sweep": ["sweep"],
            "studies.testing": ["testing"],
        },
    )
