"""Race logisticdisc against its peers: ``python -m tests.benchmarks.race [NAME ...]``.

The names are those in the ``BENCHMARKS`` of every file beside this one. Each time is the
best of several, or of one if that takes over 3 seconds. A Python peer runs at the loosest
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
from typing import NamedTuple

import numpy as np

AGREEMENT = 1e-6
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)  # that a Python peer is tried at, in turn
LEAST_REPEATS = 3
LEAST_TOTAL_SECONDS = 1
LONG_SECONDS = 3  # a call that takes this long is timed only once
R_PACKAGE_MISSING = 3  # the exit status of race.R
GROWTH_FACTOR = 10  # by which --growth multiplies the rows
GROWTH_TARGET = 12  # the most by which that may multiply the time or the memory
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


class PeerResult(NamedTuple):
    """A peer's best time, and the largest difference between its answer and ours."""

    label: str
    seconds: float
    difference: float


def all_entries():
    """Gather the ``BENCHMARKS`` of the files that have any, the ordinary fits first.

    The other files are not imported, since some need packages that the race does not.
    """
    paths = sorted(Path(__file__).parent.glob("*.py"))
    paths.sort(key=lambda path: path.stem != "fits")
    entries = {}
    for path in paths:
        if "\nBENCHMARKS = " in path.read_text():
            entries |= importlib.import_module(f"{__package__}.{path.stem}").BENCHMARKS
    return entries


def timed(func):
    """Give the seconds that a call takes, and its answer."""
    start = time.perf_counter()
    answer = func()
    return time.perf_counter() - start, answer


def best_time(func, earlier_times=()):
    """Give the least time of enough calls, counting any that were timed already."""
    time.sleep(0.3)  # lets the last contender's BLAS threads stop spinning
    times = list(earlier_times)
    while not has_enough_times(times):
        seconds, _ = timed(func)
        times.append(seconds)
    return min(times)


def has_enough_times(times):
    if times and min(times) >= LONG_SECONDS:
        return True
    return len(times) >= LEAST_REPEATS and sum(times) >= LEAST_TOTAL_SECONDS


def time_ratio(long, short, *, repeats, turns):
    """Give the median ratio of two calls' times, with ``short`` repeated in each turn.

    Turns of equal length keep a drift in the machine's speed out of the ratio.
    """
    ratios = [
        repeats * timeit.timeit(long, number=1) / timeit.timeit(short, number=repeats)
        for _ in range(turns)
    ]
    return np.median(ratios)


def peak_memory(func):
    """Give the most bytes that a call holds at once, on top of its input."""
    tracemalloc.start()
    func()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def run_python_peer(name, peer, our_answer):
    for tol in TOLERANCES:
        seconds, answer = timed(partial(peer, tol))
        difference = np.abs(answer - our_answer).max()
        if difference <= AGREEMENT:
            break
    # Its very first call does not count, since that may include imports and compiling.
    earlier_times = [] if tol == TOLERANCES[0] else [seconds]
    return PeerResult(name, best_time(partial(peer, tol), earlier_times), difference)


def run_r_peer(name, benchmark, our_answer):
    if not shutil.which("Rscript"):
        raise ImportError("R is not installed")
    table = np.column_stack([benchmark.y, benchmark.x])
    script = Path(__file__).with_suffix(".R")
    with tempfile.NamedTemporaryFile() as file:
        table.T.tofile(file.name)
        n_columns = str(table.shape[1])
        del table  # R may need the memory
        command = ["Rscript", script, name, file.name, n_columns, str(LEAST_REPEATS)]
        process = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if process.returncode == R_PACKAGE_MISSING:
        raise ImportError("its R package is not installed")
    process.check_returncode()
    version, seconds, *slopes = process.stdout.split()
    return PeerResult(
        label=f"R {name} {version}",
        seconds=float(seconds),
        difference=np.abs(np.array(slopes, dtype=float) - our_answer).max(),
    )


def race(name, benchmark, target, *, with_r, alone):
    """Run one benchmark, print its figures, and tell whether it met its targets."""
    answer = benchmark.ours()
    seconds = best_time(benchmark.ours)
    megabytes = peak_memory(benchmark.ours) / 1e6
    print(f"{name}: logisticdisc {seconds:.4g} s, peak {megabytes:.3g} MB", flush=True)
    small_enough = True
    if np.isfinite(benchmark.memory_limit):
        limit = benchmark.memory_limit
        small_enough = verdict(megabytes <= limit, f"{limit} MB")
    if alone:
        return small_enough
    if benchmark.unit is not None:
        fast_enough = against_unit(benchmark, answer, seconds, target=target)
    else:
        fast_enough = against_peers(
            benchmark, answer, seconds, target=target, with_r=with_r
        )
    return small_enough and fast_enough


def against_unit(benchmark, our_answer, our_seconds, *, target):
    unit = benchmark.unit
    unit_seconds = best_time(unit.call)
    error = benchmark.check(our_answer)
    repeats = max(round(our_seconds / unit_seconds), 1)
    units = time_ratio(benchmark.ours, unit.call, repeats=repeats, turns=9)
    print(f"  one {unit.name}: {unit_seconds:.4g} s; ours is {units:.3g} of them")
    print(f"  the answer differs from its check by {error:.0e}")
    return verdict(error <= AGREEMENT and units <= target, f"at most {target}")


def against_peers(benchmark, our_answer, our_seconds, *, target, with_r):
    results = []
    for name in [*benchmark.peers, *benchmark.r_peers]:
        try:
            if name in benchmark.peers:
                result = run_python_peer(name, benchmark.peers[name], our_answer)
            elif with_r:
                result = run_r_peer(name, benchmark, our_answer)
            else:
                raise ImportError("--no-r was given")
        except ImportError as reason:
            print(f"  {name}: SKIPPED, as {reason}")
            continue
        results.append(result)
        print(
            f"  {result.label}: {result.seconds:.4g} s, "
            f"{result.seconds / our_seconds:.3g}x ours; differs by {result.difference:.0e}"
        )
    if not results:
        return True
    all_agree = all(result.difference <= AGREEMENT for result in results)
    ratio = min(result.seconds for result in results) / our_seconds
    return verdict(all_agree and ratio >= target, f"{target}x")


def verdict(met, target):
    """Print whether a target was met, and give that back."""
    print(f"  target {target}: {'met' if met else 'MISSED'}", flush=True)
    return met


def growth(name, make, rows):
    """Measure the time and the memory at ten times the rows."""
    small = make(rows)
    large = make(rows * GROWTH_FACTOR)
    small_peak = peak_memory(small.ours)
    memory_growth = peak_memory(large.ours) / small_peak
    time_growth = time_ratio(large.ours, small.ours, repeats=GROWTH_FACTOR, turns=3)
    print(
        f"{name}: ten times the rows take {time_growth:.1f}x the time, "
        f"{memory_growth:.1f}x the memory"
    )
    if small.x is not None:
        products = best_time(small.ours) / best_time(lambda: small.x.T @ small.x)
        designs = small_peak / small.x.nbytes
        print(f"  peak memory {designs:.2f}x the design; {products:.1f}x one X.T @ X")
    return verdict(
        max(time_growth, memory_growth) <= GROWTH_TARGET, f"{GROWTH_TARGET}x"
    )


def parse_arguments(names):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmarks", nargs="*", help=", ".join(names))
    parser.add_argument("--no-r", action="store_true", help="skip the R peers")
    parser.add_argument("--alone", action="store_true", help="skip all the peers")
    parser.add_argument(
        "--growth", action="store_true", help="instead, try ten times the rows"
    )
    parser.add_argument(
        "--shrink", type=float, default=1, help="divide the rows by this"
    )
    options = parser.parse_args()
    unknown = set(options.benchmarks) - set(names)
    if unknown:
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    if not options.benchmarks:
        options.benchmarks = names
    return options


def print_versions():
    versions = {each.name.lower(): each.version for each in metadata.distributions()}
    print(", ".join(f"{name} {versions.get(name, 'absent')}" for name in PACKAGES))


def main():
    entries = all_entries()
    options = parse_arguments(list(entries))
    print_versions()
    met = []
    for name in options.benchmarks:
        entry = entries[name]
        rows = int(entry.rows * (1 / options.shrink))
        if options.growth:
            met.append(growth(name, entry.make, rows))
        else:
            met.append(
                race(
                    name,
                    entry.make(rows),
                    entry.target,
                    with_r=not options.no_r,
                    alone=options.alone,
                )
            )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
