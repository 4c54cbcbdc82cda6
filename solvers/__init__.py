"""How an answer is found."""

from typing import TYPE_CHECKING

from epiplan.exports import on_first_use

__all__ = ["ControlPlan", "ReleasePlan", "solve_control", "solve_release"]

if TYPE_CHECKING:
    from epiplan.solvers.control.result import ControlPlan
    from epiplan.solvers.control.solve import solve_control
    from epiplan.solvers.release.plan import ReleasePlan
    from epiplan.solvers.release.solve import solve_release
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "control.result": ["ControlPlan"],
            "control.solve": ["solve_control"],
            "release.plan": ["ReleasePlan"],
            "release.solve": ["solve_release"],
        },
    )
