"""The cost of an update: ``python -m tests.benchmarks.update_cost``.

The exit status is 1 if it grows with the rows already absorbed, by a fit or by updates.
"""

import sys
import timeit
from functools import partial

import numpy as np
import pandas as pd

import logisticdisc as ld
from tests.benchmarks.race import verdict
from tests.benchmarks.works import graded

BATCH = 100
FORMULA = "y ~ " + " + ".join(f"x{j}" for j in range(10))
MODELS = {
    "binary": (ld.MixtureLogit, 2),
    "multinomial": (ld.MixtureLogit, 4),
    "ordinal": (ld.OrdinalLogit, 4),
}


def main():
    met = []
    for name, (model, k) in MODELS.items():
        y, x = graded(1_000_000 + BATCH, 10, k)
        data = pd.DataFrame(x).add_prefix("x").assign(y=y)
        few, many = (
            model.from_formula(FORMULA, data[:n]).fit() for n in (1000, -BATCH)
        )
        chained = few
        for start in range(1000, 1_000_000, 1000):
            chained = chained.update(data[start : start + 1000])
        calls = [partial(fit.update, data[-BATCH:]) for fit in (few, many, chained)]
        # Taking turns keeps a drift in the machine's speed out of the ratios.
        times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(500)]
        first, *later = np.median(times, axis=0)
        print(
            f"{name}: {BATCH} rows take {1e3 * first:.2f} ms after a fit to 1,000 rows"
        )
        print(f"  after a fit to 1,000,000: {later[0] / first:.2f}x that")
        print(f"  after 999 updates of 1,000: {later[1] / first:.2f}x that")
        met.append(verdict(max(later) <= 1.25 * first, "no growth, to within 25%"))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
