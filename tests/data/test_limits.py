"""Input past a stated limit is refused, with its cause, before the memory is spent."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CAUSES = {
    "identifier": "60,000 different labels.*identifier",
    "levels": r"'C\(row\)'.*limit of 5,000",
    "interaction": r"'C\(row % 300\):C\(row // 300\)'.*limit of 5,000",
    "factorial": "'b0:b1:.*limit of 5,000",
    "wide": "exog would need 100,000 parameters",
    "cells": "30,000,000 rows and 100 columns.*limit of 1,000,000,000 cells",
    "continuous": "'x' has 60,000 different values",
    "classes": "2,000 classes, past the limit of 1,000",
    "equations": "900 classes.*limit of 5,000",
    "tall": "600,000 rows and 2,001 columns",
    "spline": "df=20000.*limit of 5,000",
    "tensor": r"te\(.*8,100 parameters",
    "nonparallel": "60,000 classes.*nonparallel.*limit of 5,000",
    "separate": "limit of 200 for separate sampling",
    "covariance": "full matrix.*limit of 5,000",
    "prediction": "60,000 rows and 20,000 columns",
}


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
@pytest.mark.slow
def test_limits_hold_under_a_cap_on_memory():
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, "-m", "tests.data.past_limits"],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | one_thread | {"ARROW_DEFAULT_MEMORY_POOL": "system"},
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    outcomes = json.loads(run.stdout)
    assert {name for name, _ in outcomes} == set(CAUSES)
    for name, outcome in outcomes:
        assert re.match(f"ValueError: .*{CAUSES[name]}", outcome), (name, outcome)
