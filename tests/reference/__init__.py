"""Expected values computed in R. README.md describes the cases."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from logisticdisc import datasets

FOLDER = Path(__file__).parent


def cases(topic):
    """The cases of one JSON file, with labelled values as Series and DataFrames."""
    text = (FOLDER / f"{topic}.json").read_text(encoding="utf-8")
    return json.loads(text, object_hook=_labelled)["cases"]


def frame(name):
    """The data that a case names, with the same derived columns as in common.R."""
    if name == "synthetic":
        data = pd.read_csv(FOLDER / "synthetic.csv")
        data["grade"] = pd.Categorical(data["grade"], ordered=True)
        return data
    data = datasets.load(name)
    if name == "wcgs":
        grade = data["typechd"].astype(str).replace("silent", "infarction")
        data["grade"] = pd.Categorical(grade, ["none", "angina", "infarction"], True)
        data["log_followup"] = np.log(data["followup_days"])
    elif name == "pneumo":
        data["log_exposure"] = np.log(data["exposure"])
    elif name == "cushings":
        data["log_thc"] = np.log(data["tetrahydrocortisone"])
        data["log_preg"] = np.log(data["pregnanetriol"])
    return data


def _labelled(value):
    if "index" not in value:
        return value
    return (pd.DataFrame if "columns" in value else pd.Series)(**value, dtype=float)
