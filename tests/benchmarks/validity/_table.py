"""Write the recorded rates into docs/validity.md."""

from collections import Counter, defaultdict

import numpy as np

from tests.benchmarks.validity._runner import (
    JUDGED_FROM,
    judged_rate,
    recorded,
    verdict,
)
from tests.benchmarks.validity._scenarios import (
    FOLDER,
    SIZES,
    module_of,
    scenarios_of,
    topics,
)

PAGE = FOLDER.parents[2] / "docs" / "validity.md"
MARK = "<!-- The rest is written by: python -m tests.benchmarks.validity --table -->"
FIRST = ["logits", "proportional_odds"]
_OFTEN = 5  # per cent of calls


def cell(row):
    found = verdict(row)
    if found in ("warns", "refuses"):
        if np.isnan(row["rate_of_all"]):
            return found
        return f"{found}; {row['rate_of_all']:.1f} ({row['error_of_all']:.1f})"
    value, error, _ = judged_rate(row)
    rate = f"{value:.1f}"
    marked = {"holds": rate, "near": f"*{rate}*"}.get(found, f"**{rate}**")
    notes = [
        f"; {row[share]:.0f}% {word}"
        for share, word in [("warned", "warn"), ("refused", "refuse")]
        if row[share] >= _OFTEN
    ]
    if row["parameters"] > 1:
        notes.insert(0, f", worst of {row['parameters']:.0f}")
    return f"{marked} ({error:.1f}){''.join(notes)}"


def section(topic):
    by_outcome = defaultdict(dict)
    for row in recorded(topic):
        by_outcome[row["scenario"], row["outcome"]][row["size"]] = row
    lines = [
        f"### {module_of(topic).__doc__.splitlines()[0].rstrip('.')}",
        "",
        f"| study | interval or test | {' | '.join(map(str, SIZES))} |",
        "|---" * (2 + len(SIZES)) + "|",
    ]
    last = None
    for (title, outcome), rows in by_outcome.items():
        cells = [title * (title != last), outcome, *(cell(rows[n]) for n in SIZES)]
        lines.append(f"| {' | '.join(text.replace('|', '/') for text in cells)} |")
        last = title
    excused = defaultdict(dict)
    for scenario in scenarios_of(topic):
        for outcome, reason in scenario.known.items():
            excused[reason][outcome] = None
    reasons = [f"- {'; '.join(names)}: {reason}" for reason, names in excused.items()]
    return "\n".join([*lines, *[""] * bool(reasons), *reasons])


def page():
    """Give the page's text: its own introduction, and then the tables."""
    done = [topic for topic in topics() if recorded(topic)]
    done.sort(key=lambda topic: topic not in FIRST)
    counts = Counter(
        verdict(row)
        for topic in done
        for row in recorded(topic)
        if row["size"] >= JUDGED_FROM
    )
    tally = (
        f"Of the {counts.total()} rates from {JUDGED_FROM} rows a class, "
        f"{counts['holds']} are in the range, {counts['near']} are within chance of "
        f"it,\n{counts['warns'] + counts['refuses']} warn or refuse, and "
        f"{counts['fails']} miss it for a reason given under their table."
    )
    introduction = PAGE.read_text(encoding="utf-8").split(MARK)[0]
    return "\n\n".join([introduction + MARK, tally, *map(section, done)]) + "\n"
