"""Turn an epidemic model or a file of case counts into a checked decision."""

from epiplan.exports import on_first_use

__version__ = "1.0.0"

_HOMES = {
    "EpiplanError": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "Result": "output.result",
    "Scenario": "scenario.document",
    "load": "scenario.document",
    "examples": "studies.examples",
    "simulate": "studies.simulate",
    "release": "studies.release",
    "release_model": "studies.release",
    "compare": "studies.compare",
    "check": "studies.check",
    "gradual": "studies.gradual",
    "sweep": "studies.sweep",
    "control": "studies.control",
    "gains": "studies.gains",
    "testing": "studies.testing",
    "distancing": "studies.distancing",
    "data": "studies.data",
    "fit": "studies.fit",
    "backtest": "studies.backtest",
    "batch": "studies.batch",
    "reproduce": "studies.reproduce",
}
__all__ = list(_HOMES)
__getattr__ = on_first_use(__name__, _HOMES)
