"""Race logisticdisc against its peers: ``python -m tests.benchmarks.race [WORK ...]``.

The works are those in the ``WORKS`` of every file beside this one. Each time is the best
of several, or of one if that takes over 3 seconds. A Python peer runs at the loosest
tolerance at which it agrees with us to 1e-6. The exit status is 1 if a target is missed
or an answer disagrees.
"""

import argparse
import importlib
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


def all_works():
    """Gather each work's maker and target, from the files that list any."""
    found = {}
    for path in sorted(
        Path(__file__).parent.glob("*.py"), key=lambda p: p.stem != "works"
    ):
        if "\nWORKS = " in path.read_text():
            found |= importlib.import_module(f"{__package__}.{path.stem}").WORKS
    return found


def timed(func):
    start = time.perf_counter()
    answer = func()
    return time.perf_counter() - start, answer


def best_time(func, *times):
    """Add to any ``times``, until there are 3 that last a second, or a long one."""
    time.sleep(0.3)  # lets the last contender's BLAS threads stop spinning
    times = list(times)
    while (len(times) < 3 or sum(times) < 1) and min(times, default=0) < 3:
        times.append(timed(func)[0])
    return min(times)


def in_turns(long, short, repeats, turns):
    """Give the median ratio of two times, with the short call repeated in each turn.

    Turns of equal length keep a drift in the machine's speed out of the ratio.
    """
    ratios = [
        repeats * timeit.timeit(long, number=1) / timeit.timeit(short, number=repeats)
        for _ in range(turns)
    ]
    return np.median(ratios)


def python_peer(peer, ours):
    for tol in (1e-4, 1e-6, 1e-8, 1e-10):
        seconds, answer = timed(partial(peer, tol))
        if (gap := np.abs(answer - ours).max()) <= AGREEMENT:
            break
    # Its very first call may include imports and compiling.
    return best_time(partial(peer, tol), *[seconds] * (tol != 1e-4)), gap


def peak_memory(func):
    """Give the most bytes that a call holds at once, on top of its input."""
    tracemalloc.start()
    func()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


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


def race(name, work, target, with_r, alone):
    ours, own = work.ours(), best_time(work.ours)
    memory = peak_memory(work.ours) / 1e6
    print(f"{name}: logisticdisc {own:.4g} s, peak {memory:.3g} MB", flush=True)
    small = work.most_memory == np.inf or verdict(
        memory <= work.most_memory, f"{work.most_memory} MB"
    )
    if alone:
        return small
    if work.unit:
        return in_units(work, ours, own, target) and small
    return against_peers(work, ours, own, target, with_r) and small


def in_units(work, ours, own, target):
    label, unit = work.unit
    seconds, gap = best_time(unit), work.check(ours)
    units = in_turns(work.ours, unit, max(round(own / seconds), 1), 9)
    print(f"  one {label}: {seconds:.4g} s; ours is {units:.3g} of them")
    print(f"  the answer differs from its check by {gap:.0e}")
    return verdict(gap <= AGREEMENT and units <= target, f"at most {target}")


def against_peers(work, ours, own, target, with_r):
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


def resized(make, factor):
    """Give a maker with so many times the rows, if they are its first argument."""
    if not isinstance(make, partial):
        return None
    rows, *shape = make.args
    return partial(make.func, int(rows * factor), *shape, **make.keywords)


def growth(name, make):
    """Measure the time and the memory at ten times the rows."""
    if (larger := resized(make, 10)) is None:
        print(f"{name}: SKIPPED, as its size is fixed")
        return True
    work, large = make(), larger()
    small_peak, large_peak = peak_memory(work.ours), peak_memory(large.ours)
    slower, bigger = in_turns(large.ours, work.ours, 10, 3), large_peak / small_peak
    print(
        f"{name}: ten times the rows take {slower:.1f}x the time, {bigger:.1f}x the memory"
    )
    if work.x is not None:
        products = best_time(work.ours) / best_time(lambda: work.x.T @ work.x)
        share = small_peak / work.x.nbytes
        print(f"  peak memory {share:.2f}x the design; {products:.1f}x one X.T @ X")
    return verdict(max(slower, bigger) <= 12, "12x")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    works = all_works()
    parser.add_argument("works", nargs="*", help=", ".join(works))
    parser.add_argument("--no-r", action="store_true", help="skip the R peers")
    parser.add_argument("--alone", action="store_true", help="skip all the peers")
    parser.add_argument(
        "--growth", action="store_true", help="instead, try ten times the rows"
    )
    parser.add_argument(
        "--shrink", type=float, default=1, help="divide the rows by this"
    )
    given = parser.parse_args()
    if unknown := set(given.works) - set(works):
        parser.error(f"no such work: {', '.join(unknown)}")
    installed = {
        found.name.lower(): found.version for found in metadata.distributions()
    }
    print(", ".join(f"{name} {installed.get(name, 'absent')}" for name in PACKAGES))
    met = []
    for name in given.works or works:
        make, target = works[name]
        make = resized(make, 1 / given.shrink) or make
        if given.growth:
            met.append(growth(name, make))
        else:
            met.append(race(name, make(), target, not given.no_r, given.alone))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
