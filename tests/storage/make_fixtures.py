"""Write a saved fit of each kind in the current format, with the answers that it gave.

Run ``python -m tests.storage.make_fixtures`` once for each new format version. Files
that exist are never rewritten: they stand for those that users hold.
"""

import json
from pathlib import Path

import numpy as np

from logisticdisc._storage.records import FORMAT_VERSION
from tests.storage.fits import EVERY, answers, fitted, text

WITH_DATA = ["mixture", "arrays", "recursive", "ordinal-separate", "quadratic"]
WITH_DATA += ["two-phase", "survey", "counts", "jackknife", "coded"]


def main():
    folder = Path(__file__).with_name(f"version{FORMAT_VERSION}")
    folder.mkdir(exist_ok=True)
    record = folder / "answers.json"
    known = json.loads(record.read_text("utf-8")) if record.exists() else {}
    for name in [name for name in EVERY if name not in known]:
        fit = fitted(name)
        fit.save(folder / f"{name}.pickle", remove_data=name not in WITH_DATA)
        known[name] = {"answers": answers(name, fit), "summary": text(fit)}
        if name in WITH_DATA:
            known[name]["pred_table"] = np.asarray(fit.pred_table()).tolist()
    lines = [f"{json.dumps(name)}: {json.dumps(known[name])}" for name in known]
    record.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    main()
