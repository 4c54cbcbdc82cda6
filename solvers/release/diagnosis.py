"""Why there is no schedule, and what would allow one."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from epiplan.errors import InputError
from epiplan.output.text import listing, number, when
from epiplan.policies.release.baseline import Baseline
from epiplan.policies.release.problem import MAX_BATCHES, WEEKDAYS, Batch, ReleaseProblem, equal_phases
from epiplan.policies.release.verdict import judge
from epiplan.progress import announce, listening, seconds_until
from epiplan.solvers.release.bisection import Greedy, best_greedy, first_true
from epiplan.solvers.release.plan import ReleasePlan
from epiplan.solvers.release.search import search
from epiplan.solvers.release.stages import Stages, TooManyOrders


@dataclass(frozen=True)
class Rule:
    """One rule that can be dropped alone: a key of the problem, or of the batch at `batch`."""

    words: str
    key: str
    value: Any
    batch: int | None = None


def explain(plan: ReleasePlan, deadline: float, *, constrained: bool) -> tuple[str, ...]:
    """Return the main reason first, then remedies. Questions that time does not allow are left out."""
    announce("Working out why there is no schedule")
    baseline = plan._baseline
    reasons: list[str] = []
    with listening(None), suppress(TimeoutError):
        if constrained and _has_schedule(baseline.problem, deadline):
            return ("The scenario has safe schedules, but none was found that meets your added constraints.",)
        if plan.status == "infeasible" and (rules := _rules_of(baseline.problem)):
            reasons += _conflict(baseline.problem, rules, deadline)
    if reasons:
        return tuple(reasons)
    if plan.status == "unknown":
        reasons.append(
            "Bisection can miss one that exists: the method search or milp settles it."
            if plan.method == "bisect"
            else "Time ran out before that was settled: raise the time limit."
        )
    with listening(None), suppress(TimeoutError):
        reasons += _obstacle(baseline, deadline, proven=plan.status == "infeasible")
        reasons += _least_cap(baseline, deadline)
        reasons += _least_phases(baseline.problem, deadline)
    return tuple(reasons)


def _conflict(problem: ReleaseProblem, rules: Sequence[Rule], deadline: float) -> list[str]:
    """Name a smallest set of rules that no safe schedule meets, unless the fault lies with the cap alone."""

    def clash(kept: Sequence[Rule]) -> bool:
        return not _has_schedule(_with_only(problem, kept), deadline)

    if clash([]):
        return []
    needed = list(rules)
    with suppress(TimeoutError):  # the rules still in `needed` always clash
        for rule in rules:
            if clash(others := [other for other in needed if other is not rule]):
                needed = others
        # Dropping one at a time leaves a set with nothing to spare, but a smaller one may lie elsewhere.
        smaller = (subset for size in range(1, len(needed)) for subset in combinations(rules, size))
        needed = list(next(filter(clash, smaller), needed))
    due = next((rule for rule in needed if rule.key == "latest"), needed[0])
    others = [rule for rule in needed if rule is not due]
    sentence = f"The rule {due.words} cannot be met" + (
        f" together with {listing([r.words for r in others])}" * bool(others)
    )
    if due.key == "latest":
        with suppress(TimeoutError):
            last = Baseline(problem).last_release_day
            day = first_true(lambda day: not clash([*others, replace(due, value=day)]), due.value + 1, last)
            if day is not None:
                sentence += f": its earliest safe day is {when(day, problem.model.start_date)}"
    return [sentence + "."]


def _rules_of(problem: ReleaseProblem) -> list[Rule]:
    def moment(day: int) -> str:
        return when(day, problem.model.start_date)

    rules = [Rule(f"blackout from {moment(a)} to {moment(b)}", "blackout", (a, b)) for a, b in problem.blackout]
    if set(problem.weekdays) != set(WEEKDAYS):
        rules.append(Rule(f"only on {'/'.join(problem.weekdays)}", "weekdays", problem.weekdays))
    if problem.min_gap:
        rules.append(Rule(f"{problem.min_gap} days between releases", "min_gap", problem.min_gap))
    if problem.order == "given" and len({(batch.share, batch.latest) for batch in problem.batches}) > 1:
        rules.append(Rule("the given order", "order", "given"))
    holders: list[tuple[int | None, str, Batch | ReleaseProblem]] = [(None, "everyone", problem)]
    holders += [(index, batch.name, batch) for index, batch in enumerate(problem.batches)]
    for index, name, holder in holders:
        rules += [Rule(f"{name} after {other}", "after", other, index) for other in getattr(holder, "after", ())]
        if holder.earliest is not None:
            rules.append(Rule(f"{name} not before {moment(holder.earliest)}", "earliest", holder.earliest, index))
        if holder.latest is not None:
            rules.append(Rule(f"{name} by {moment(holder.latest)}", "latest", holder.latest, index))
    return [replace(rule, words=f'"{rule.words}"') for rule in rules]


def _with_only(problem: ReleaseProblem, rules: Sequence[Rule]) -> ReleaseProblem:
    def keys(owner: int | None, many: str, **unruled: Any) -> dict[str, Any]:
        own = [rule for rule in rules if rule.batch == owner]
        chosen = {rule.key: rule.value for rule in own} | {many: [rule.value for rule in own if rule.key == many]}
        return {"earliest": None, "latest": None, **unruled, **chosen}

    batches = [replace(batch, **keys(index, "after")) for index, batch in enumerate(problem.batches)]
    return replace(problem, batches=batches, **keys(None, "blackout", weekdays=WEEKDAYS, min_gap=0, order="free"))


def _has_schedule(problem: ReleaseProblem, deadline: float) -> bool:
    """Settle whether any safe schedule exists, or raise TimeoutError."""
    baseline = Baseline(problem)
    if _greedy_works(baseline, deadline):
        return True
    try:
        finding = search(Stages(baseline), deadline, None, first_only=True)
    except TooManyOrders:
        raise TimeoutError from None
    if finding.days is None and not finding.impossible:
        raise TimeoutError
    return finding.days is not None


def _greedy_works(baseline: Baseline, deadline: float) -> bool:
    seconds_until(deadline)
    return best_greedy(baseline, deadline) is not None


def _obstacle(baseline: Baseline, deadline: float, *, proven: bool) -> list[str]:
    problem = baseline.problem
    if (day := judge(baseline, ()).first_day_over) is not None:
        return [f"Even with no release, the cap is passed again on {when(day, problem.model.start_date)}."]
    greedy = Greedy(Baseline(_with_only(problem, [])), deadline)
    largest_first = sorted(range(len(problem.batches)), key=lambda index: -baseline.sizes[index])
    if greedy.schedule(largest_first) or greedy.stuck_on is None or time.perf_counter() > deadline:
        return []
    batch = f"{problem.batches[greedy.stuck_on].name} ({number(baseline.sizes[greedy.stuck_on])} people)"
    verb = "is" if proven else "looks"
    return [f"The batch {batch} {verb} too large: its wave passes the cap however long it waits."]


def _least_cap(baseline: Baseline, deadline: float) -> list[str]:
    problem = baseline.problem
    works = _tolerant(lambda factor: _greedy_works(Baseline(problem.with_caps_times(factor)), deadline))
    low, high = 1.0, 2.0
    while not works(high):
        low, high = high, 2 * high
        if high > 1e4:
            return []
    while high > low * 1.001:
        middle = (low + high) / 2
        low, high = (low, middle) if works(middle) else (middle, high)
    threshold = math.ceil(1000 * high * baseline.caps[0] / baseline.peak) / 1000  # up, so that it can be typed in
    cap = number(math.ceil(cap) if (cap := threshold * baseline.peak) >= 1000 else cap)
    return [f"The least cap for which bisection finds a schedule is {cap} (threshold {threshold:g})."]


def _least_phases(problem: ReleaseProblem, deadline: float) -> list[str]:
    works = _tolerant(lambda count: _greedy_works(Baseline(replace(problem, batches=equal_phases(count))), deadline))
    count = next(filter(works, range(2, MAX_BATCHES // 2)), None)
    return [] if count is None else [f"With this cap, {count} equal phases would work."]


def _tolerant(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    """Count a variant that cannot even be posed as one that does not work."""

    def tolerant(value: Any) -> bool:
        with suppress(InputError):
            return test(value)
        return False

    return tolerant
