"""Call CasADi's nonlinear solvers quietly, and say truthfully how they ended."""

import io
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass
from typing import Any, Literal

import casadi
import numpy as np
from numpy.typing import ArrayLike, NDArray

from epiplan.progress import interruptible

Plugin = Literal["ipopt", "fatrop"]

# FATROP can loop for ever inside one iteration, out of reach of Ctrl-C, so it runs in a child process that can be
# stopped. Forking, which hands the built solver over at no cost, is dependable only on Linux.
FATROP_IS_USABLE = sys.platform == "linux" and casadi.has_nlpsol("fatrop")
_FATROP_SECONDS = 5.0  # of processor time

# A built solver may be shared between threads, but it is not safe for two at once, and nor is redirecting stderr.
_ONE_AT_A_TIME = threading.Lock()

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_REASONS = {
    "Solve_Succeeded": "converged",
    "Solved_To_Acceptable_Level": "stalled short of its tolerance",
    "Search_Direction_Becomes_Too_Small": "stalled short of its tolerance",
    "Infeasible_Problem_Detected": "found no point that meets the constraints",
    "Restoration_Failed": "could not get back to a point that meets the constraints",
    "Maximum_Iterations_Exceeded": "reached its limit on iterations",
    "Maximum_WallTime_Exceeded": "ran out of time",
    "Diverging_Iterates": "diverged",
    "Invalid_Number_Detected": "met a formula that is undefined or has no derivative",
    "Error_In_Step_Computation": "could not compute a step",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a solve ended. Unless it `converged`, `x` is only the last point tried and must not be reported."""

    x: NDArray[np.float64]
    objective: float
    converged: bool
    infeasible: bool  # the solver came to rest at a point that breaks the constraints
    reason: str  # a clause such as "IPOPT ran out of time"
    iterations: int
    multipliers: NDArray[np.float64]  # of the constraints


class Solver:
    """A nonlinear program, built once and solved any number of times.

    Parameters
    ----------
    program
        CasADi's ``{"x": ..., "f": ..., "g": ..., "p": ...}``.
    plugin
        FATROP needs the variables and constraints in stage order, and that structure described in `options`.
    settings, options
        Further settings of the plugin itself, and further options of ``nlpsol``.
    """

    def __init__(
        self,
        program: Mapping[str, Any],
        plugin: Plugin = "ipopt",
        *,
        tolerance: float = 1e-8,
        max_iterations: int = 1000,
        settings: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        own: dict[str, Any] = {"print_level": 0, "max_iter": max_iterations}
        # Both would otherwise settle for a looser tolerance after a few slow iterations.
        if plugin == "ipopt":
            own |= {"sb": "yes", "tol": tolerance, "acceptable_iter": 0, "option_file_name": ""}
        else:
            own |= {"tolerance": tolerance, "tol_acceptable": tolerance}
        self.plugin = plugin
        with interruptible():
            every = {**_QUIET, **(options or {}), plugin: own | dict(settings or {})}
            self._solver = casadi.nlpsol("solver", plugin, dict(program), every)

    def solve(
        self,
        guess: ArrayLike,
        *,
        lbx: ArrayLike = -np.inf,
        ubx: ArrayLike = np.inf,
        lbg: ArrayLike = -np.inf,
        ubg: ArrayLike = np.inf,
        p: ArrayLike = (),
    ) -> Outcome:
        """Solve from `guess`. The point comes back clipped to its bounds, which the solvers overstep slightly."""
        arguments = {"x0": guess, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": np.asarray(p, dtype=float)}
        try:
            with _ONE_AT_A_TIME:
                return _in_child(lambda: self._call(arguments)) if self.plugin == "fatrop" else self._call(arguments)
        except (RuntimeError, OSError) as error:
            reason = f"{self.plugin.upper()} broke down ({str(error).splitlines()[-1].rpartition(': ')[2]})"
            return Outcome(np.asarray(guess, dtype=float), np.nan, False, False, reason, 0, np.empty(0))

    def _call(self, arguments: Mapping[str, Any]) -> Outcome:
        with interruptible(), redirect_stderr(io.StringIO()):  # where CasADi would announce a Ctrl-C
            answer = self._solver(**arguments)
        stats = self._solver.stats()
        status = stats["return_status"]
        if self.plugin == "fatrop" and stats["success"]:
            status = "Solve_Succeeded"
        point = np.clip(answer["x"].full().ravel(), arguments["lbx"], arguments["ubx"])
        return Outcome(
            x=point,
            objective=float(answer["f"]),
            converged=status == "Solve_Succeeded" and bool(np.isfinite(point).all()),
            infeasible=status == "Infeasible_Problem_Detected",
            reason=f"{self.plugin.upper()} {_REASONS.get(status, f'stopped with status {status}')}",
            iterations=stats.get("iter_count", 0),
            multipliers=answer["lam_g"].full().ravel(),
        )


def _in_child(work: Callable[[], Outcome]) -> Outcome:
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as inbox, os.fdopen(writing, "wb") as outbox:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the child needs no other thread
            child = os.fork()
        if child == 0:
            try:
                signal.signal(signal.SIGINT, signal.SIG_DFL)
                for timer, alarm, seconds in (
                    (signal.ITIMER_PROF, signal.SIGPROF, _FATROP_SECONDS),
                    (signal.ITIMER_REAL, signal.SIGALRM, 10 * _FATROP_SECONDS),
                ):
                    signal.signal(alarm, signal.SIG_DFL)
                    signal.setitimer(timer, seconds)
                pickle.dump(work(), outbox)
                outbox.flush()
            finally:
                os._exit(0)
        try:
            outbox.close()
            return pickle.load(inbox)
        except (EOFError, pickle.UnpicklingError):
            raise RuntimeError("it gave no answer") from None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # a host that ignores SIGCHLD has reaped it
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
