"""How the spline's cost grows: ``python -m tests.benchmarks.density_cost``.

Takes the CPU time of a whole fit, from a normal sample to a first value of the density.
The exit status is 1 if ten times the rows take more than 15 times as long.
"""

import argparse
import sys
import time
import timeit

import numpy as np

from logisticdisc.penalized import PenalizedDensity

TARGET = 15
SMOOTHINGS = {
    "cross-validated": {},
    "bandwidth": {"bandwidth": 0.1},
    "K": {"smoothing": 50},
}


def seconds(x, options, repeats):
    """Give the least CPU time of one fit."""

    def fit():
        PenalizedDensity(x).fit(progress=False, **options).pdf(0.0)

    # With the smoothing given, one small fit would not outlast the clock's tick.
    number = max(100_000 // len(x), 1) if options else 1
    times = timeit.repeat(fit, timer=time.process_time, number=number, repeat=repeats)
    return min(times) / number


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="the largest size")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()

    x = np.random.default_rng(0).normal(size=arguments.rows)
    sizes = [arguments.rows // 10**power for power in (3, 2, 1, 0)]
    print(f"{'smoothing':16}{'rows':>10}{'seconds':>10}{'growth':>8}")
    worst = 0.0
    for name, options in SMOOTHINGS.items():
        times = [seconds(x[:size], options, arguments.repeats) for size in sizes]
        growth = np.divide(times[1:], times[:-1])
        worst = max(worst, growth.max())
        shown = ["", *(f"{ratio:.1f}" for ratio in growth)]
        for size, taken, ratio in zip(sizes, times, shown, strict=True):
            print(f"{name:16}{size:10,}{taken:10.4f}{ratio:>8}")
    print(f"Largest growth for ten times the rows: {worst:.1f} (target {TARGET})")
    return 1 if worst > TARGET else 0


if __name__ == "__main__":
    sys.exit(main())
