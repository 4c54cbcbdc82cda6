"""What a plan does to each rule, and whether that stands when the epidemic is integrated far more finely."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epiplan.output.text import listing, number, when
from epiplan.solvers.control.dynamics import KEPT, Course, Rule

SPLIT = 5  # Runge-Kutta steps of the check for each step of the plan, which makes its error 625 times smaller
_NOTICEABLE = 0.005


@dataclass(frozen=True)
class Reading:
    """A rule where it is tightest. `excess` is in its own units, and negative when there is room to spare."""

    limit: str
    day: float
    value: float
    bound: float
    excess: float
    share: float

    @property
    def kept(self) -> bool:
        return self.share <= KEPT

    def facts(self) -> dict[str, Any]:
        return {**vars(self), "kept": self.kept}


def percent(share: float) -> str:
    return f"{number(float(f'{100 * share:.3g}'))}%"


def read(course: Course, rule: Rule) -> Reading:
    shares = course.excess(rule)
    worst = shares.max()
    point = int(np.argmax(shares >= min(worst, worst - 1e-5 * (1 + abs(worst))) if np.isfinite(worst) else shares))
    value, bound = (float(course.curve(side)[point]) for side in (rule.limit.value, rule.limit.bound))
    return Reading(rule.label, float(course.times[point]), value, bound, rule.limit.excess(value, bound), float(worst))


def readings(course: Course) -> list[Reading]:
    return [read(course, rule) for rule in course.dynamics.rules]


def misses_in_words(course: Course, above: float = KEPT) -> str:
    """Name the worst few rules that are broken, each with the day and the amount."""
    missed = sorted((each for each in readings(course) if each.share > above), key=lambda each: -each.share)
    clauses = [
        f"{each.limit} is missed by {number(each.excess)}{f' ({percent(each.share)})' if each.bound else ''} "
        f"on {when(each.day, course.dynamics.model.start_date)}"
        for each in missed[:3]
    ]
    return listing(clauses)


def finer(course: Course) -> Course:
    return course.dynamics.follow(course.plan, split=SPLIT, scheme="rk4")


def coarseness(course: Course, fine: Course) -> tuple[str, ...]:
    """Return a warning if the finer integration disagrees noticeably with the plan's own."""
    problem, found = course.dynamics.problem, []
    if not abs(fine.cost - course.cost) <= _NOTICEABLE * sum(map(abs, course.costs.values())):
        found.append(f"the cost is {number(fine.cost)}, not {number(course.cost)}")
    if missed := misses_in_words(fine, above=_NOTICEABLE):
        found.append(missed)
    if not found:
        return ()
    advice = 'a shorter step or scheme = "rk4"' if problem.scheme == "euler" else "a shorter step"
    return (f"A step of {problem.step:g} is too coarse: in continuous time {', and '.join(found)}. Use {advice}.",)
