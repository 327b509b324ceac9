"""Timing and printing that the benchmarks share."""

import math
import time


def best_time(run, budget=1.0, most=20):
    """The least time of several runs: as many as fit in the budget of seconds."""
    times = []
    while not times or (len(times) < most and sum(times) < budget):
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


def geometric_mean(values):
    return math.exp(sum(map(math.log, values)) / len(values))


def print_header(title, *columns):
    print(f"\n### {title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def print_row(*cells):
    shown = (
        f"{c:.3g}"
        if isinstance(c, float) and c < 1000
        else f"{c:.0f}"
        if isinstance(c, float)
        else c
        for c in cells
    )
    print("| " + " | ".join(map(str, shown)) + " |", flush=True)
