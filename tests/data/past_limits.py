"""Try input past each limit with little memory to spare; print the outcomes as JSON."""

import json
import resource
from pathlib import Path

import numpy as np
import pandas as pd

import logisticdisc as ld

SPARE = 400 * 2**20
UNORDERED = ["MixtureLogit", "SeparateSampleLogit"]
UNORDERED += ["GaussianDiscriminant", "IndependenceDiscriminant"]


def attempts():
    row = np.arange(60_000)
    x = np.random.default_rng(0).normal(size=len(row))
    data = pd.DataFrame(
        {"y": row % 2, "x": x, "row": row, "id": np.char.mod("P%05d", row)}
    )
    data = data.assign(**{f"b{at}": (row >> at % 15) % 2 > 0 for at in range(30)})
    crossed = ":".join(f"b{at}" for at in range(30))

    def formula(name, text, frame=data, **options):
        return lambda: getattr(ld, name).from_formula(text, frame, **options).fit()

    def arrays(name, rows, columns):
        y, exog = np.broadcast_to(1, rows), np.broadcast_to(1.0, (rows, columns))
        return lambda: getattr(ld, name)(y, exog)

    for name in [*UNORDERED, "OrdinalLogit"]:
        yield "identifier", formula(name, "y ~ id")
        yield "levels", formula(name, "y ~ C(row)")
        yield "interaction", formula(name, "y ~ C(row % 300):C(row // 300)")
        yield "factorial", formula(name, f"y ~ {crossed}")
        yield "wide", arrays(name, 100, 100_000)
        yield "cells", arrays(name, 30_000_000, 100)
    for name in UNORDERED:
        yield "continuous", formula(name, "x ~ y")
        yield "classes", formula(name, "C(row % 2000) ~ x")
        yield "equations", formula(name, "C(row % 900) ~ C(row % 7)")
    tall = pd.DataFrame({"y": np.arange(600_000) % 2, "k": np.arange(600_000) % 2001})
    yield "tall", formula("MixtureLogit", "y ~ C(k, Sum)", tall)
    yield "spline", formula("MixtureLogit", "y ~ bs(x, df=20000)")
    yield "spline", formula("MixtureLogit", "y ~ cr(x, df=20000)")
    yield "tensor", formula("MixtureLogit", "y ~ te(cr(x, df=90), cr(row, df=90))")
    yield "nonparallel", formula("OrdinalLogit", "row ~ x", nonparallel="x")
    yield (
        "separate",
        formula("OrdinalLogit", "row ~ x", sampling="separate", priors="equal"),
    )
    grades = formula("OrdinalLogit", "I(row // 3) ~ x")()
    yield "covariance", grades.cov_params
    yield "prediction", grades.predict


def main():
    np.ones((300, 300)) @ np.ones((300, 300))  # BLAS takes its buffers first
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE, used + SPARE))
    outcomes = []
    for name, attempt in attempts():
        try:
            attempt()
            outcomes.append([name, "accepted"])
        except (ValueError, MemoryError) as error:
            outcomes.append([name, f"{type(error).__name__}: {error}"])
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main()
