"""Run topics of the validity benchmark, or write its table."""

import argparse
import time
from collections import Counter

import pandas as pd

from tests.benchmarks.validity._runner import record, simulate, verdict
from tests.benchmarks.validity._scenarios import scenarios_of, topics
from tests.benchmarks.validity._table import PAGE, page


def run(topic, options):
    scenarios = scenarios_of(topic)
    for scenario in scenarios:
        if options.only.lower() not in scenario.title.lower():
            continue
        start, heard, rows = time.process_time(), Counter(), []
        for size, replicates in scenario.replicates.items():
            if size in (options.sizes or [size]):
                rows += simulate(
                    scenario, size, options.replicates or replicates, heard
                )
        if not rows:
            continue
        print(f"\n{scenario.title} ({time.process_time() - start:.1f} CPU-seconds)")
        table = pd.DataFrame(rows).assign(verdict=[verdict(row) for row in rows])
        hidden = ["scenario", "replicates", "error_of_all", "checksum"]
        print(table.drop(columns=hidden).round(1).to_string(index=False), flush=True)
        for message, count in heard.most_common(4):
            print(f"  {count} times: {message}")
        if not options.dry_run:
            record(topic, rows, [member.title for member in scenarios])


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.validity")
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(topics())}")
    parser.add_argument(
        "--replicates", type=int, help="in place of each scenario's own"
    )
    parser.add_argument("--sizes", type=int, nargs="+", help="rows a class")
    parser.add_argument("--only", default="", help="part of a scenario's title")
    parser.add_argument(
        "--dry-run", action="store_true", help="print, and keep nothing"
    )
    parser.add_argument(
        "--table", action="store_true", help=f"only rewrite {PAGE.name}"
    )
    options = parser.parse_args()
    if options.table:
        PAGE.write_text(page(), encoding="utf-8")
        return
    if unknown := set(options.topics) - set(topics()):
        parser.error(f"no such topic: {', '.join(sorted(unknown))}")
    for topic in options.topics or topics():
        run(topic, options)


if __name__ == "__main__":
    main()
