"""What is being decided: release plans, control problems and feedback laws."""

from epiplan.policies.control import Budget, ControlProblem, Input, Limit
from epiplan.policies.release.problem import Batch, CapChange, Lockdown, ReleaseProblem

__all__ = ["Batch", "Budget", "CapChange", "ControlProblem", "Input", "Limit", "Lockdown", "ReleaseProblem"]
