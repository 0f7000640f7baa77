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
from tests.benchmarks.simulated import graded

FEW_ROWS = 1_000
MANY_ROWS = 1_000_000
BATCH = 100  # rows in the update that is timed
TURNS = 500
FORMULA = "y ~ " + " + ".join(f"x{j}" for j in range(10))
MODELS = {  # each with its number of classes
    "binary": (ld.MixtureLogit, 2),
    "multinomial": (ld.MixtureLogit, 4),
    "ordinal": (ld.OrdinalLogit, 4),
}


def update_seconds(model, k):
    """Time one update after a small fit, after a large one, and after many updates."""
    y, x = graded(MANY_ROWS + BATCH, p=10, k=k)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    small = model.from_formula(FORMULA, data[:FEW_ROWS]).fit()
    large = model.from_formula(FORMULA, data[:MANY_ROWS]).fit()
    updated = small
    for start in range(FEW_ROWS, MANY_ROWS, FEW_ROWS):
        updated = updated.update(data[start : start + FEW_ROWS])
    calls = [partial(fit.update, data[-BATCH:]) for fit in (small, large, updated)]
    # Taking turns keeps a drift in the machine's speed out of the ratios.
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(TURNS)]
    return np.median(times, axis=0)


def main():
    met = []
    for name, (model, k) in MODELS.items():
        small, large, updated = update_seconds(model, k)
        print(
            f"{name}: {BATCH} rows take {1e3 * small:.2f} ms after a fit to 1,000 rows"
        )
        print(f"  after a fit to 1,000,000: {large / small:.2f}x that")
        print(f"  after 999 updates of 1,000: {updated / small:.2f}x that")
        has_not_grown = max(large, updated) <= 1.25 * small
        met.append(verdict(has_not_grown, "no growth, to within 25%"))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
