"""Is the stated confidence delivered? Run as `python benchmarks/fitting_confidence.py [OUTBREAKS]`.

Each synthetic outbreak is reported with noise, fitted, bootstrapped and planned for. The plan is then run on the truth.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from timing import print_table

from epiplan.parallel import run_all

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "fitting"))
from outbreaks import trial

CONFIDENCES = (0.8, 0.95)
SETTINGS: dict[str, dict[str, Any]] = {
    "Independent, 10 days past the peak": {"memory": 0.0},
    "Correlation 0.5, 10 days past the peak": {"memory": 0.5},
    "Correlation 0.8, 10 days past the peak": {"memory": 0.8},
    "Correlation 0.5, 5 days before the peak": {"memory": 0.5, "past_peak": -5},
}


def share(verdicts: list[bool | None]) -> str:
    given = [verdict for verdict in verdicts if verdict is not None]
    return f"{sum(given) / len(given):.0%} of {len(given)}" if given else "no plans"


def measure(name: str, seeds: range) -> dict[str, str]:
    trials = run_all(partial(trial, confidences=CONFIDENCES, **SETTINGS[name]), seeds, label=name)
    titles: dict[Any, str] = {"eta": "95% interval holds eta", None: "Nominal plan holds"}
    titles |= {level: f"{level:.0%} plan holds" for level in CONFIDENCES}
    return {"Noise and data": name} | {title: share([row[key] for row in trials]) for key, title in titles.items()}


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    rows = [
        measure(name, range(1000 + number * count, 1000 + (number + 1) * count)) for number, name in enumerate(SETTINGS)
    ]
    print_table("Stated and delivered confidence on synthetic outbreaks", rows)
