"""Fit Parquet data that outgrow the workers: ``python -m tests.benchmarks.beyond_memory``.

Two worker processes fit a quarter of the files, and then all of them, which take at least
three times the workers' total memory limit. The exit status is 1 if the client's memory
grows, a worker is lost, or the coefficients are not the maximum-likelihood estimate.
"""

import argparse
import math
import sys
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster
from scipy import special

import logisticdisc as ld

MB = 1e6
WORKERS = 2
ROWS = 100_000  # in each file
NAMES = [f"x{number}" for number in range(20)]
SITES = ["east", "north", "west"]
FORMULA = "y ~ site + " + " + ".join(NAMES)
TRUTH = np.concatenate([[-1.0, 0.3, -0.2], np.linspace(-0.3, 0.3, len(NAMES))])
MOST_GROWTH = 50 * MB


def design(data):
    sites = [data["site"] == site for site in SITES[1:]]
    return np.column_stack([np.ones(len(data)), *sites, data[NAMES]])


def write(number, folder):
    """Write one file of correlated regressors, a quarter of them binary."""
    rng = np.random.default_rng(number)
    x = rng.normal(size=(ROWS, len(NAMES))) + 0.5 * rng.normal(size=(ROWS, 1))
    x[:, ::4] = x[:, ::4] > 0
    data = pd.DataFrame(x, columns=NAMES)
    data["site"] = pd.Categorical.from_codes(np.full(ROWS, number % 3), SITES)
    data["y"] = 1 * (rng.random(ROWS) < special.expit(design(data) @ TRUTH))
    path = Path(folder) / f"{number:05}.parquet"
    data.to_parquet(path, use_dictionary=["site", "y", *NAMES[::4]])
    return path


def derivatives(path, params):
    """Give one file's score and information, without logisticdisc."""
    data = pd.read_parquet(path)
    x = design(data)
    risk = special.expit(x @ params)
    return (data["y"].to_numpy() - risk) @ x, (x.T * (risk * (1 - risk))) @ x


class Peaks:
    """The largest resident memory of each of some processes, inside a block."""

    def __init__(self, pids):
        self.processes = [psutil.Process(pid) for pid in pids]
        self.bytes = np.zeros(len(pids))
        self.done = threading.Event()
        self.thread = threading.Thread(target=self.watch)

    def watch(self):
        while not self.done.wait(0.02):
            now = [process.memory_info().rss for process in self.processes]
            self.bytes = np.maximum(self.bytes, now)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        self.thread.join()


def measure(paths, pids):
    """Fit some files, print a row of figures, and give the fit and the client's peak."""
    with Peaks(pids) as peaks:
        start = time.perf_counter()
        frame = dd.read_parquet(paths)
        results = ld.MixtureLogit.from_formula(FORMULA, frame).fit()
        results.cov_params()
        seconds = time.perf_counter() - start
    print(
        f"{results.nobs:>12,} {sum(path.stat().st_size for path in paths) / MB:>11,.0f}"
        f" {peaks.bytes[0] / MB:>10,.0f} {peaks.bytes[1:].max() / MB:>10,.0f}"
        f" {seconds:>8.1f}"
    )
    return results, peaks.bytes[0]


def worker_pids(client):
    return sorted(client.run(lambda: psutil.Process().pid).values())


def run(client, folder, limit):
    """Give each requirement, and whether it was met."""
    pids = [psutil.Process().pid, *worker_pids(client)]
    size = client.submit(write, 0, folder).result().stat().st_size
    count = math.ceil(3.03 * WORKERS * limit / size)
    paths = client.gather(client.map(write, range(count), folder=folder))
    ratio = sum(path.stat().st_size for path in paths) / (WORKERS * limit)
    print(f"{WORKERS} workers of {limit / MB:,.0f} MB each; {count} Parquet files\n")
    print("        rows  Parquet MB  client MB  worker MB  seconds")
    _, before = measure(paths[: count // 4], pids)
    results, after = measure(paths, pids)

    params, errors = results.params.to_numpy(), results.bse.to_numpy()
    parts = client.gather(client.map(derivatives, paths, params=params))
    score, information = (sum(own) for own in zip(*parts, strict=True))
    covariance = np.linalg.inv(information)
    step = np.abs(covariance @ score).max()
    gap = np.abs(np.sqrt(covariance.diagonal()) / errors - 1).max()
    distance = np.abs((params - TRUTH) / errors).max()
    return {
        f"the files take {ratio:.2f} times the workers' limit": ratio >= 3,
        f"the client's peak moved by {(after - before) / MB:+.0f} MB": (
            after - before < MOST_GROWTH
        ),
        "no worker was restarted": worker_pids(client) == pids[1:],
        f"an independent Newton step moves a coefficient by {step:.1e}": step < 1e-8,
        f"independent standard errors differ by a share of {gap:.1e}": gap < 1e-8,
        f"the truth is within {distance:.1f} standard errors": distance < 4.5,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=750, help="MB for each worker")
    parser.add_argument("--folder", help="where to write the files, for the run only")
    options = parser.parse_args()
    limit = int(options.limit * MB)
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=folder,
        ) as cluster,
        Client(cluster) as client,
    ):
        checks = run(client, folder, limit)
    print()
    for claim, met in checks.items():
        print("ok    " if met else "FAILED", claim)
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
