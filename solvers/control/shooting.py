"""Multiple shooting: a control problem written as stages, in variables that have no units.

Everything that may differ between two solves (the start, the days left, the scales) is a parameter or a bound, so one
solver serves every start of a multi-start and every re-plan of a receding horizon.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import casadi
import numpy as np
from casadi import SX

from epiplan.models.kernels import evaluate
from epiplan.models.model import Values
from epiplan.models.simulation import advance
from epiplan.solvers.control.dynamics import COST, Array, Course, Dynamics, Rule
from epiplan.solvers.control.stages import Stages

KNOB = {"d": None, "log": 1.0}
_PRICE = 10.0  # breaking a soft rule by its whole size for one stage costs this many times the whole cost


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What to minimise: the "cost", the worst "miss" of the `soft` rules, or the cost plus a "penalty" on them."""

    kind: Literal["cost", "miss", "penalty"] = "cost"
    soft: frozenset[Rule] = frozenset()


@dataclass(frozen=True, kw_only=True)
class Window:
    """The steps to plan, and what has gone before."""

    steps: int
    first: int = 0
    state: Values = field(default_factory=dict)  # by default the model's initial state
    previous: Array | None = None  # the inputs of the step before
    peak: float = -math.inf  # the highest peak cost so far
    final: bool = True  # whether the final limits apply at its end


class Shooting:
    """The stages of a problem over at most `steps` steps, for the model and for each of `draws` at once.

    A period is the run of steps in which no input may change, and a stage is a few periods. Steps of length zero fill
    the stages beyond a window's end. The cost is that of the model itself; the draws only have to keep the rules.
    """

    def __init__(
        self, dynamics: Dynamics, goal: Goal, *, steps: int, draws: Sequence[Values] = (), aligned: int = 0
    ) -> None:
        problem = dynamics.problem
        self.dynamics, self.goal, self.runs = dynamics, goal, ({}, *draws)
        self.held = np.array([problem.held_steps(name) for name in problem.inputs])
        self.period = math.gcd(aligned, *self.held)
        self.periods = KNOB["d"] or _periods_per_stage(dynamics, math.ceil(steps / self.period), self.period)
        self.length = self.period * self.periods
        self.count = max(2, math.ceil(steps / self.length))
        self.rows = [dynamics.model.states.index(name) for name in dynamics.needed]
        self.people = np.array([name in dynamics.model.compartments for name in dynamics.needed], dtype=bool)
        self.paces = np.array([given.max_change or np.inf for given in problem.inputs.values()])
        self.paces *= self.held * problem.step
        self.remembered = np.flatnonzero((self.held > self.period) | np.isfinite(self.paces))
        self.span = np.where(dynamics.high > dynamics.low, dynamics.high - dynamics.low, 1.0)
        regimes = np.array([regime for run in self.runs for regime in dynamics.model.regimes(run).values()], float)
        self.constants = regimes[0]
        self.varying = np.flatnonzero(np.ptp(regimes, axis=0))
        self.has_level = goal.kind == "miss" or problem.peak_cost is not None
        self.slacks = [rule for rule in dynamics.rules if rule in goal.soft] if goal.kind == "penalty" else []
        self.stages = _StageBuilder(self).build()

    def arguments(self, window: Window, plan: Array, courses: Sequence[Course], unit: float) -> dict[str, Any]:
        """Return what `Solver.solve` needs to start from `plan`, whose `courses` also set the scales."""
        scales = self.state_scales(courses)
        points = np.minimum(np.arange(self.count + 1) * self.length, window.steps)
        scaled = (plan - self.dynamics.low) / self.span
        before = scaled[0] if window.previous is None else (window.previous - self.dynamics.low) / self.span
        before = np.where(np.isnan(before), scaled[0], before)
        states = [_squash(course.states[points][:, self.rows] / scales, self.people, np) for course in courses]
        states.append(np.vstack([before, scaled])[points][:, self.remembered])
        least_level, level = self._level(window, courses, unit)
        states.append(np.full((len(points), int(self.has_level)), level))
        decided = np.minimum(np.arange((self.count + 1) * self.periods) * self.period, window.steps - 1)
        slacks = np.full((len(points), len(self.slacks)), 1e-3)
        guess = np.hstack([*states, scaled[decided].reshape(len(points), -1), slacks])

        size = self.stages.state.numel()
        low, high = np.full_like(guess, -np.inf), np.full_like(guess, np.inf)
        low[0, :size] = high[0, :size] = guess[0, :size]
        if self.has_level:
            low[0, size - 1], high[0, size - 1] = least_level, np.inf
        low[:, size:], high[:, size : guess.shape[1] - len(self.slacks)] = 0.0, 1.0
        end = guess.size - self.stages.choice.numel()
        sizes = [courses[0].size(rule) for rule in self.dynamics.rules]
        return {
            "guess": guess.ravel()[:end],
            "lbx": low.ravel()[:end],
            "ubx": high.ravel()[:end],
            "lbg": self.stages.lower_limits,
            "ubg": 0.0,
            "p": np.concatenate([self._data(window, courses).ravel(), scales, sizes, [unit, window.steps]]),
        }

    def plan(self, window: Window, point: Array) -> Array:
        """Return the plan in a solver's point."""
        dynamics, size = self.dynamics, self.stages.state.numel()
        choices = point[:-size].reshape(self.count, -1)[:, size : size + self.periods * len(self.held)]
        scaled = np.repeat(choices.reshape(-1, len(self.held)), self.period, axis=0)[: window.steps]
        plan = dynamics.low + (dynamics.high - dynamics.low) * scaled
        return self.hold(window, np.clip(plan, dynamics.low, dynamics.high))

    def hold(self, window: Window, plan: Array) -> Array:
        """Keep each input at the value of its last decision."""
        steps = window.first + np.arange(window.steps)[:, None]
        decided = steps - steps % self.held - window.first
        kept = np.take_along_axis(plan, np.maximum(decided, 0), axis=0)
        return kept if window.previous is None else np.where(decided < 0, window.previous, kept)

    def state_scales(self, courses: Sequence[Course]) -> Array:
        sizes = np.abs(np.concatenate([course.states[:, self.rows] for course in courses]))
        largest = sizes.max(axis=0)
        everyone = largest[self.people].max(initial=0.0) or 1.0
        largest = np.where(largest > 0, largest, np.where(self.people, everyone, 1.0))
        first = sizes[0, self.people]
        fewest = first[first > 0].min(initial=everyone)
        if KNOB["log"] is None:
            return largest
        return np.where(self.people, np.minimum(largest, fewest * KNOB["log"]), largest)

    def _level(self, window: Window, courses: Sequence[Course], unit: float) -> tuple[float, float]:
        """Return the least value of the state that bounds the peak cost or the worst miss, and a guess at it."""
        if self.goal.kind == "miss":
            return -0.01, max(float(course.miss) for course in courses) + 0.01
        if (peak_cost := self.dynamics.problem.peak_cost) is None:
            return 0.0, 0.0
        curve = courses[0].curve(peak_cost)
        settled = -np.inf if peak_cost.names & self.dynamics.problem.inputs.keys() else curve[0]
        return max(window.peak, settled) / unit, max(window.peak, curve.max()) / unit + 0.01

    def _data(self, window: Window, courses: Sequence[Course]) -> Array:
        """Return each stage's data, in the order of `_StageBuilder`'s symbols."""
        steps = np.arange(self.count * self.length).reshape(self.count, self.length)
        live, starts = steps < window.steps, steps[:, :: self.period]
        last = (starts < window.steps) & (starts + self.period >= window.steps)
        free = live[:, :: self.period, None] & ((window.first + starts[:, :, None]) % self.held == 0)
        paced = free.copy()
        paced[0, 0] &= False if window.previous is None else ~np.isnan(window.previous)
        points = np.minimum(steps[:, :1] + np.arange(self.length + 1), window.steps)
        parameters = [course.parameters[:, self.varying][points] for course in courses]
        ending = last.any(axis=1)
        parts = [live, last, ending, ending & window.final, free, paced, *parameters]
        return np.hstack([part.reshape(self.count, -1) for part in parts])


class _StageBuilder:
    """Writes one stage in symbols."""

    def __init__(self, shooting: Shooting) -> None:
        self.shooting, self.dynamics, self.problem = shooting, shooting.dynamics, shooting.dynamics.problem
        inputs, periods = len(shooting.held), shooting.periods
        self.states = [SX.sym("x", len(shooting.rows)) for _ in shooting.runs]
        self.memory, self.level = SX.sym("memory", len(shooting.remembered)), SX.sym("level", int(shooting.has_level))
        self.choices, self.slacks = SX.sym("u", inputs, periods), SX.sym("slack", len(shooting.slacks))
        self.live, self.last = SX.sym("live", shooting.length), SX.sym("last", periods)
        self.ending, self.final = SX.sym("ending"), SX.sym("final")
        self.free, self.paced = SX.sym("free", inputs, periods), SX.sym("paced", inputs, periods)
        self.parameters = [SX.sym("p", len(shooting.varying), shooting.length + 1) for _ in shooting.runs]
        self.scales, self.sizes = SX.sym("scale", len(shooting.rows)), SX.sym("size", len(self.dynamics.rules))
        self.unit, self.steps = SX.sym("unit"), SX.sym("steps")
        self.rows: list[SX] = []

    def build(self) -> Stages:
        shooting, problem = self.shooting, self.problem
        inputs, memory = self._inputs()
        ends = [self._run(number, inputs) for number in range(len(shooting.runs))]
        successors = [
            _squash(_column([end[name] for name in self.dynamics.needed]) / self.scales, shooting.people, casadi)
            for end in ends
        ]
        cost, final_cost = SX(0), casadi.sum1(self.level)
        if shooting.goal.kind != "miss":
            cost = ends[0][COST] / self.unit + _PRICE * casadi.sum1(self.slacks)
            if problem.final_cost:
                values = self._unpacked(0) | self._parameters(0, shooting.length)
                final_cost += evaluate(problem.final_cost, values, "casadi") / self.unit
        data = [self.live, self.last, self.ending, self.final, self.free, self.paced, *self.parameters]
        # A cost of about one a step keeps the barrier's bias, which grows with the number of bounds, in proportion.
        return Stages(
            count=shooting.count,
            state=casadi.veccat(*self.states, self.memory, self.level),
            choice=casadi.veccat(self.choices, self.slacks),
            data=casadi.veccat(*data),
            shared=casadi.veccat(self.scales, self.sizes, self.unit, self.steps),
            successor=casadi.veccat(*successors, memory, self.level),
            rows=_column(self.rows),
            cost=self.steps * cost,
            final_cost=self.steps * final_cost,
        )

    def _inputs(self) -> tuple[list[dict[str, SX]], SX]:
        """Return the inputs of each period and the memory to hand on, and limit how fast the inputs change."""
        shooting, dynamics = self.shooting, self.dynamics
        memory = dict(zip(shooting.remembered.tolist(), self.memory.nz, strict=True))
        periods = []
        for period in range(shooting.periods):
            scaled = list(self.choices[:, period].nz)
            for row, before in memory.items():
                change = scaled[row] - before
                if np.isfinite(pace := shooting.paces[row] / shooting.span[row]):
                    self._require(self.paced[row, period], change - pace)
                    self._require(self.paced[row, period], -change - pace)
                if shooting.held[row] > shooting.period:
                    scaled[row] = before + self.free[row, period] * change
                memory[row] = scaled[row]
            ends = zip(self.problem.inputs, dynamics.low.tolist(), dynamics.high.tolist(), scaled, strict=True)
            periods.append({name: low + (high - low) * share for name, low, high, share in ends})
        return periods, _column(list(memory.values()))

    def _run(self, run: int, inputs: Sequence[Mapping[str, SX]]) -> dict[str, SX]:
        """Step one run through the stage, requiring the rules on the way. Return its last state."""
        shooting, model = self.shooting, self.dynamics.model
        state = self._unpacked(run)
        for step in range(shooting.length):
            period, within = divmod(step, shooting.period)
            before = self._parameters(run, step) | inputs[period]
            self._require_path(run, state | before, self.live[step], with_inputs=True)
            length = self.live[step] * self.problem.step
            after = advance(
                model.derivative("casadi"), [*state.values()], [*before.values()], length, self.problem.scheme
            )
            state = dict(zip(model.states, after, strict=True))
            values = state | self._parameters(run, step + 1) | inputs[period]
            self._require_path(run, values, self.live[step], with_inputs=False)
            if within == shooting.period - 1:
                self._require_path(run, values, self.last[period], with_inputs=True)
        for number, rule in enumerate(self.dynamics.rules):
            if rule.at_end:
                self._require_rule(number, values, self.final if rule.kind == "final" else self.ending)
        return state

    def _require_path(self, run: int, values: Mapping[str, SX], active: SX, *, with_inputs: bool) -> None:
        """Rules that name an input hold where its step starts, and the others where a step ends."""
        inputs, peak_cost = self.problem.inputs.keys(), self.problem.peak_cost
        for number, rule in enumerate(self.dynamics.rules):
            if not rule.at_end and bool(rule.limit.names & inputs) == with_inputs:
                self._require_rule(number, values, active)
        if (
            run == 0
            and peak_cost
            and self.shooting.goal.kind != "miss"
            and bool(peak_cost.names & inputs) == with_inputs
        ):
            self._require(active, evaluate(peak_cost, values, "casadi") / self.unit - self.level)

    def _require_rule(self, number: int, values: Mapping[str, SX], active: SX) -> None:
        rule, shooting = self.dynamics.rules[number], self.shooting
        sides = (evaluate(side, values, "casadi") for side in (rule.limit.value, rule.limit.bound))
        share = rule.limit.excess(*sides) / self.sizes[number]
        if rule in shooting.goal.soft:
            share -= self.level if shooting.goal.kind == "miss" else self.slacks[shooting.slacks.index(rule)]
        self._require(active, share)

    def _require(self, active: SX, excess: SX) -> None:
        """Add a row that is a harmless -1 where it does not apply."""
        self.rows.append(active * excess + (active - 1))

    def _unpacked(self, run: int) -> dict[str, Any]:
        """Return a run's states in their own units. Those that nothing needs, and the stage's cost, start at zero."""
        scaled = zip(self.states[run].nz, self.shooting.people, self.scales.nz, strict=True)
        if KNOB["log"] is None:
            values = [scale * value for value, people, scale in scaled]
        else:
            values = [scale * (casadi.sinh(value) if people else value) for value, people, scale in scaled]
        return dict.fromkeys(self.dynamics.model.states, SX(0)) | dict(zip(self.dynamics.needed, values, strict=True))

    def _parameters(self, run: int, point: int) -> dict[str, Any]:
        values = [SX(value) for value in self.shooting.constants]
        for number, row in enumerate(self.shooting.varying):
            values[row] = self.parameters[run][number, point]
        return dict(zip(self.dynamics.model.parameters, values, strict=True))


def _column(items: Sequence[Any]) -> SX:
    return casadi.vertcat(SX(0, 1), *items)


def _squash(scaled: Any, people: Any, library: Any) -> Any:
    if KNOB["log"] is None:
        return scaled
    if library is np:
        return np.where(people, np.arcsinh(scaled), scaled)
    return _column([casadi.asinh(value) if wanted else value for value, wanted in zip(scaled.nz, people, strict=True)])


def _periods_per_stage(dynamics: Dynamics, periods: int, period: int) -> int:
    return 1
