"""Run scenarios, keep their rates, and judge them."""

import traceback
import warnings
import zlib
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks.validity._scenarios import ALPHA, FOLDER

JUDGED_FROM = 50  # rows a class
NOMINAL = {"covers": 100 * (1 - ALPHA), "rejects": 100 * ALPHA}
MARGIN = 2  # percentage points either side of the nominal rate
SELDOM_SILENT = 10  # per cent of calls
RECOMPUTED = 3  # the first replicates, whose checksum is recorded for the tests


def _attempt(call, *arguments):
    """Return a call's value, or None if it refused, and what the package said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value, said = call(*arguments), []
        except ValueError as error:
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            if not frame.f_globals["__name__"].startswith("logisticdisc"):
                raise  # a crash, or a slip in the scenario
            value, said = None, [str(error)]
    for warning in caught:
        if issubclass(warning.category, UserWarning):
            said.append(str(warning.message))
        else:  # such as NumPy's overflow, which tells a user nothing
            warnings.warn(warning.message, stacklevel=2)
    return value, said


def simulate(scenario, size, replicates, heard=None):
    """Return a row for each outcome. Each replicate has a seed of its own."""
    tallies, kinds = defaultdict(list), {}
    silent_events, checksums = defaultdict(list), defaultdict(float)
    for replicate in range(replicates):
        seed = [zlib.crc32(scenario.title.encode()), size, replicate]
        calls, at_fit = _attempt(scenario.study, np.random.default_rng(seed), size)
        messages = set(at_fit)
        for name, call in (calls or {}).items():
            outcome, said = _attempt(call)
            messages.update(said)
            tally = tallies[name]
            if outcome is None:
                continue
            kinds[name], warned = outcome.kind, bool(at_fit or said)
            if replicate < RECOMPUTED:
                checksums[name] += _checksum(outcome, warned)
            events = outcome.events[~np.isnan(outcome.events)]
            if len(events):
                tally.append((events.sum(), len(events), warned))
                if not warned:
                    silent_events[name].append(outcome.events)
        if heard is not None:
            heard.update(message[:110] for message in messages)
    if not tallies:
        raise RuntimeError(f"{scenario.title}: no replicate was fitted. {at_fit}")
    return [
        {
            "scenario": scenario.title,
            "outcome": name,
            "kind": kinds.get(name, "refuses"),
            "size": size,
            "replicates": replicates,
            **_rates(np.reshape(tally, (-1, 3)), replicates),
            **_worst(silent_events[name], kinds.get(name)),
            "checksum": checksums[name],
        }
        for name, tally in tallies.items()
    ]


def _checksum(outcome, warned):
    """Give a number that moves if any limit or p-value does, or a warning comes or goes."""
    return 1.0 if warned else np.nansum(np.arctan(np.abs(outcome.values)))


def _rates(tally, replicates):
    """Give percentages. `rate` is over calls that neither warned nor refused."""
    warned = tally[:, 2] > 0
    rate, error = _ratio(*tally[~warned, :2].T)
    rate_of_all, error_of_all = _ratio(*tally[:, :2].T)
    return {
        "rate": rate,
        "error": error,
        "rate_of_all": rate_of_all,
        "error_of_all": error_of_all,
        "warned": 100 * warned.sum() / replicates,
        "refused": 100 * (1 - len(tally) / replicates),
    }


def _worst(events, kind):
    """Give the rate of the parameter that lies farthest from the nominal rate.

    `events` has an array for each silent call, with an entry for each parameter.
    """
    if not events:
        return {"parameters": np.nan, "worst": np.nan, "worst_error": np.nan}
    by_parameter = pd.DataFrame(events).dropna(axis="columns", how="all")
    rates = [
        _ratio(column.dropna(), np.ones(column.count()))
        for _, column in by_parameter.items()
    ]
    rate, error = max(rates, key=lambda each: abs(each[0] - NOMINAL[kind]))
    return {"parameters": len(rates), "worst": rate, "worst_error": error}


def judged_rate(row):
    """Give the worst parameter's rate and error, and the errors that chance may explain.

    That is 2 for one parameter, and more, by Bonferroni's rule, for the worst of several.
    """
    by_chance = stats.norm.isf(stats.norm.sf(2) / row["parameters"])
    return row["worst"], row["worst_error"], by_chance


def _ratio(events, trials):
    """Return a rate and its Monte Carlo standard error.

    One replicate's trials are correlated, so the replicate is the unit. The error is never
    taken below that of independent trials at the nominal rate.
    """
    if not len(trials):
        return np.nan, np.nan
    rate = events.sum() / trials.sum()
    variance = ((events - rate * trials) ** 2).sum() / trials.sum() ** 2
    return 100 * rate, 100 * np.sqrt(max(variance, ALPHA * (1 - ALPHA) / trials.sum()))


def verdict(row):
    """Judge the rule. A rate is `near` if chance may have put it outside the range."""
    if row["warned"] + row["refused"] >= 100 - SELDOM_SILENT:
        return "warns" if row["warned"] >= row["refused"] else "refuses"
    rate, error, by_chance = judged_rate(row)
    excess = abs(rate - NOMINAL[row["kind"]]) - MARGIN
    if excess <= 1e-9:
        return "holds"
    if excess <= by_chance * error:
        return "near"
    return "fails" if row["size"] >= JUDGED_FROM else "small"


def recorded(topic):
    path = FOLDER / f"{topic}.csv"
    return pd.read_csv(path).to_dict("records") if path.exists() else []


def record(topic, rows, titles):
    """Replace the rows of the scenarios and sizes that were run, and keep the others."""
    run = {(row["scenario"], row["size"]) for row in rows}
    rows = rows + [
        row
        for row in recorded(topic)
        if row["scenario"] in titles and (row["scenario"], row["size"]) not in run
    ]
    rows.sort(key=lambda row: (titles.index(row["scenario"]), row["size"]))
    table = pd.DataFrame(rows)
    decimals = dict.fromkeys(table, 2) | {"checksum": 6}
    table.round(decimals).to_csv(FOLDER / f"{topic}.csv", index=False)
