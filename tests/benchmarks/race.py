"""Race logisticdisc against its peers: ``python -m tests.benchmarks.race [WORK ...]``.

Each time is the best of several. A Python peer runs at the loosest tolerance at which it
agrees with us to 1e-6. The exit status is 1 if a target is missed or a peer disagrees.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

from tests.benchmarks import works

AGREEMENT = 1e-6
PACKAGES = [
    "numpy",
    "scipy",
    "pandas",
    "statsmodels",
    "scikit-learn",
    "glum",
    "firthmodels",
    "numba",
]


def best_time(func):
    """Repeat at least 3 times, and for at least 2 seconds."""
    time.sleep(0.3)  # lets the last contender's BLAS threads stop spinning
    times = []
    while len(times) < 3 or sum(times) < 2:
        start = time.perf_counter()
        func()
        times.append(time.perf_counter() - start)
    return min(times)


def python_peer(peer, ours):
    for tol in (1e-4, 1e-6, 1e-8, 1e-10):
        gap = np.abs(peer(tol) - ours).max()
        if gap <= AGREEMENT:
            break
    return best_time(partial(peer, tol)), gap


def r_peer(name, work, ours):
    if not shutil.which("Rscript"):
        raise ImportError("R is not installed")
    with tempfile.NamedTemporaryFile() as file:
        np.column_stack([work.y, work.x]).T.tofile(file.name)
        script, columns = Path(__file__).with_suffix(".R"), work.x.shape[1] + 1
        command = ["Rscript", script, name, file.name, str(columns), "3"]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode == 3:
        raise ImportError("its R package is not installed")
    done.check_returncode()
    version, seconds, *slopes = done.stdout.split()
    return (
        f"R {name} {version}",
        float(seconds),
        np.abs(np.array(slopes, float) - ours).max(),
    )


def race(name, work, target, with_r):
    ours, own = work.ours(), best_time(work.ours)
    print(f"{name}: logisticdisc {own:.4g} s", flush=True)
    ratios, agreed = [], True
    for peer in [*work.peers, *work.r_peers]:
        try:
            if peer in work.peers:
                label, seconds, gap = peer, *python_peer(work.peers[peer], ours)
            elif with_r:
                label, seconds, gap = r_peer(peer, work, ours)
            else:
                raise ImportError("--no-r was given")
        except ImportError as reason:
            print(f"  {peer}: SKIPPED, as {reason}")
            continue
        ratios.append(seconds / own)
        agreed &= bool(gap <= AGREEMENT)
        print(
            f"  {label}: {seconds:.4g} s, {ratios[-1]:.3g}x ours; differs by {gap:.0e}"
        )
    return (
        verdict(agreed and min(ratios, default=np.inf) >= target, f"{target}x")
        if ratios
        else True
    )


def verdict(met, target):
    print(f"  target {target}: {'met' if met else 'MISSED'}", flush=True)
    return met


def scaling(name, make):
    """Measure memory, growth with the rows, and the cost in matrix products."""
    work, (rows, *shape) = make(), make.args
    tracemalloc.start()
    work.ours()
    memory = tracemalloc.get_traced_memory()[1] / work.x.nbytes
    tracemalloc.stop()
    own, product = best_time(work.ours), best_time(lambda: work.x.T @ work.x)
    large = make.func(10 * rows, *shape)
    # Turns of equal length keep a drift in the machine's speed out of the ratio.
    turns = [
        10 * timeit.timeit(large.ours, number=1) / timeit.timeit(work.ours, number=10)
        for _ in range(9)
    ]
    growth = np.median(turns)
    print(
        f"{name}: peak memory {memory:.2f}x the design; {own / product:.1f}x one X.T @ X"
    )
    print(f"  ten times the rows take {growth:.1f}x as long")
    return verdict(memory <= 1.5 and growth <= 12, "1.5x the memory, 12x the time")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", help=f"{', '.join(works.WORKS)}, scaling")
    parser.add_argument("--no-r", action="store_true", help="skip the R peers")
    given = parser.parse_args()
    installed = {
        found.name.lower(): found.version for found in metadata.distributions()
    }
    print(", ".join(f"{name} {installed.get(name, 'absent')}" for name in PACKAGES))
    met = []
    for name in given.works or [*works.WORKS, "scaling"]:
        if name == "scaling":
            met += [scaling(one, works.WORKS[one][0]) for one in list(works.WORKS)[:3]]
        else:
            make, target = works.WORKS[name]
            met.append(race(name, make(), target, not given.no_r))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
