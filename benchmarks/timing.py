"""Measuring tools that the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def best_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least time that `work` took, and its answer."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
    return min(times), answer


def whole_command(*words: object) -> tuple[float, float, dict[str, Any]]:
    """Run `epiplan WORDS --json` in a new process. Return its seconds, its peak megabytes and its answer."""
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "epiplan", *map(str, words), "--json"], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        return seconds, usage.ru_maxrss / 1024, json.load(output)


def print_table(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Print rows as Markdown, ready for the docs."""
    print(f"\n### {title}\n\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        cells = (f"{value:.3g}" if isinstance(value, float) else str(value) for value in row.values())
        print(f"| {' | '.join(cells)} |", flush=True)
