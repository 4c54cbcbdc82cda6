"""`control`: the best inputs over time for any model, under limits and budgets."""

from collections.abc import Mapping
from typing import Any

from epiplan.errors import InputError
from epiplan.scenario.control import read_control
from epiplan.scenario.document import ScenarioLike, load
from epiplan.scenario.model import read_uncertainty
from epiplan.solvers.control.receding import RecedingRun, recede
from epiplan.solvers.control.result import ControlPlan
from epiplan.solvers.control.solve import solve_control
from epiplan.studies.recipe import study


@study
def control(
    scenario: ScenarioLike,
    *,
    starts: int = 1,
    draws: int | None = None,
    replan: float | None = None,
    lookahead: float | None = None,
    plant: Mapping[str, float] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> ControlPlan | RecedingRun:
    """Solve a scenario's optimal control problem.

    Parameters
    ----------
    scenario
        A file, an example's name or a dict, with ``[model]`` and ``[control]`` tables.
    starts
        First guesses to try. More of them make a poor local optimum less likely.
    draws
        Keep the limits in this many draws from ``[uncertainty]``, and validate the plan on fresh ones.
    replan
        Plan again after this many days, and compare that with keeping to the first plan.
    lookahead
        Days that each re-plan covers. By default, all that are left.
    plant
        With `replan`, the true parameters and initial values, where they differ from the planner's.
    seed
        Seed of the random starts and the draws.
    time_limit
        Seconds after which to give up, 300 by default.

    Returns
    -------
    Result
        With `objective`, `inputs` and `limits`. The status ``"optimal"`` means a converged local optimum.
    """
    scenario = load(scenario)
    problem, keys = read_control(scenario)
    replan = keys.replan if replan is None else replan
    lookahead = keys.lookahead if lookahead is None else lookahead
    plant = {**keys.plant, **(plant or {})}
    options: dict[str, Any] = {"starts": starts, "seed": seed, "time_limit": time_limit}
    if replan is not None:
        if draws is not None:
            raise InputError(f"draws = {draws} asks for one fixed plan, and replan = {replan} for many. Choose one.")
        return recede(problem, replan, plant=plant, lookahead=lookahead, **options)
    if plant or lookahead is not None:
        raise InputError(f"{'plant' if plant else 'lookahead'} needs replan, the days between one plan and the next.")
    if draws is not None:
        options |= {"uncertainty": read_uncertainty(scenario), "draws": draws}
    return solve_control(problem, **options)
