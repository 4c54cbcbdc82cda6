"""What a release method hands back, before it is checked and turned into a plan."""

import math
from dataclasses import dataclass, field

from epiplan.policies.release.problem import Days


@dataclass(frozen=True)
class Finding:
    """`bound` is at most the objective of every safe schedule: infinite if there is none, None if nothing is known."""

    days: Days | None
    bound: float | None = None
    work: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def impossible(self) -> bool:
        return self.days is None and self.bound == math.inf
