"""Simulated coverage of confidence intervals, and size of tests, on true models.

    python -m tests.benchmarks.validity [topic ...] [--replicates N]

Each module here whose name starts with neither `_` nor `test_` is a topic. Its results
are kept in the CSV file beside it, and docs/validity.md is written from those files.
"""

from tests.benchmarks.validity._scenarios import covers, rejects, scenario

__all__ = ["covers", "rejects", "scenario"]
