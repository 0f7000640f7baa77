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


def write_file(number, folder):
    """Write one file of correlated regressors, a quarter of them binary."""
    rng = np.random.default_rng(number)
    x = rng.normal(size=(ROWS, len(NAMES))) + 0.5 * rng.normal(size=(ROWS, 1))
    x[:, ::4] = x[:, ::4] > 0
    data = pd.DataFrame(x, columns=NAMES)
    data["site"] = pd.Categorical.from_codes(np.full(ROWS, number % 3), SITES)
    data["y"] = (rng.random(ROWS) < special.expit(design(data) @ TRUTH)).astype(int)
    path = Path(folder) / f"{number:05}.parquet"
    data.to_parquet(path, use_dictionary=["site", "y", *NAMES[::4]])
    return path


def derivatives(path, params):
    """Give one file's score and information, without logisticdisc."""
    data = pd.read_parquet(path)
    x = design(data)
    risk = special.expit(x @ params)
    return (data["y"].to_numpy() - risk) @ x, (x.T * (risk * (1 - risk))) @ x


class PeakMemory:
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
    with PeakMemory(pids) as peaks:
        start = time.perf_counter()
        frame = dd.read_parquet(paths)
        results = ld.MixtureLogit.from_formula(FORMULA, frame).fit()
        results.cov_params()
        seconds = time.perf_counter() - start
    client_peak, *worker_peaks = peaks.bytes
    print(
        f"{results.nobs:>12,} {size_on_disk(paths) / MB:>11,.0f}"
        f" {client_peak / MB:>10,.0f} {max(worker_peaks) / MB:>10,.0f}"
        f" {seconds:>8.1f}"
    )
    return results, client_peak


def size_on_disk(paths):
    return sum(path.stat().st_size for path in paths)


def worker_pids(client):
    return sorted(client.run(lambda: psutil.Process().pid).values())


def run(client, folder, limit):
    """Give each requirement, and whether it was met."""
    workers = worker_pids(client)
    pids = [psutil.Process().pid, *workers]
    file_size = client.submit(write_file, 0, folder).result().stat().st_size
    # A little over three times the limit, since the files' sizes vary.
    n_files = math.ceil(3.03 * WORKERS * limit / file_size)
    paths = client.gather(client.map(write_file, range(n_files), folder=folder))
    ratio = size_on_disk(paths) / (WORKERS * limit)
    print(f"{WORKERS} workers of {limit / MB:,.0f} MB each; {n_files} Parquet files\n")
    print("        rows  Parquet MB  client MB  worker MB  seconds")
    _, peak_for_quarter = measure(paths[: n_files // 4], pids)
    results, peak_for_all = measure(paths, pids)
    growth = peak_for_all - peak_for_quarter

    params = results.params.to_numpy()
    errors = results.bse.to_numpy()
    parts = client.gather(client.map(derivatives, paths, params=params))
    scores, informations = zip(*parts, strict=True)
    covariance = np.linalg.inv(sum(informations))
    step = np.abs(covariance @ sum(scores)).max()
    mismatch = np.abs(np.sqrt(covariance.diagonal()) / errors - 1).max()
    distance = np.abs((params - TRUTH) / errors).max()
    return {
        f"the files take {ratio:.2f} times the workers' limit": ratio >= 3,
        f"the client's peak moved by {growth / MB:+.0f} MB": growth < MOST_GROWTH,
        "no worker was restarted": worker_pids(client) == workers,
        f"an independent Newton step moves a coefficient by {step:.1e}": step < 1e-8,
        f"independent standard errors differ by a share of {mismatch:.1e}": (
            mismatch < 1e-8
        ),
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
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
