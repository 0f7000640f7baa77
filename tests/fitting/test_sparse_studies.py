"""Small, sparse studies over all the parts give one answer, however they are coded."""

import warnings
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc._base.logit_results import fit_of
from logisticdisc._numerics.newton import Budget

FAMILIES = {
    "binary": None,
    "multinomial": None,
    "cumulative": {},
    "probit": {"link": "probit"},
    "non-parallel": {"nonparallel": "z"},
    "adjacent": {"family": "adjacent"},
    "continuation": {"family": "continuation"},
    "stereotype": {"family": "stereotype"},
    "location-scale": {"scale": "z"},
    "skew": {"link": "skew"},
}
DESIGNS = ("cohort", "case-control", "frequency matched", "two-phase", "sets", "survey")
PENALTIES = {"none": {}, "firth": {"method": "firth"}, "ridge": {"ridge": 2.0}}
COUNTS = pd.DataFrame([[700, 150, 90], [400, 120, 80]])
BUDGET = 5_000


@dataclass(frozen=True)
class Study:
    family: str
    design: str
    penalty: str
    seed: int

    @property
    def k(self):
        return 2 if self.family == "binary" else 3

    def table(self):
        """Draw few rows, with a rare exposure, a rare level and strong effects."""
        rng = np.random.default_rng(self.seed)
        n = 4 * rng.integers(5, 13)
        rows = np.arange(n)
        x, z = rng.normal(size=n).round(1), rng.random(n) < 0.2
        g = rng.choice(list("abc"), n, p=[0.5, 0.38, 0.12])
        latent = rng.uniform(0, 3) * x + 2 * z - (g == "c") + rng.logistic(size=n)
        cuts = np.quantile(latent, [0.5, 0.8][: self.k - 1])
        columns = {"x": x, "z": z * 1, "g": g, "y": np.digitize(latent, cuts)}
        return pd.DataFrame(columns | {"s": rows // 4, "h": rows // 4 % 2, "w": 1 + z})

    def model(self, data, reference_class):
        counts = COUNTS.iloc[:, : self.k]
        priors = counts.sum() / counts.sum().sum()
        kind, options = {
            "cohort": (ld.MixtureLogit, {}),
            "case-control": (ld.SeparateSampleLogit, {"priors": priors}),
            "frequency matched": (
                ld.SeparateSampleLogit,
                {"strata": "h", "priors": "sample"},
            ),
            "two-phase": (
                ld.SeparateSampleLogit,
                {"strata": "h", "prior_counts": counts},
            ),
            "sets": (ld.MatchedLogit, {"sets": "s"}),
            "survey": (
                ld.MixtureLogit,
                {"sampling": ld.SurveyDesign("w", clusters="s")},
            ),
        }[self.design]
        of_family = FAMILIES[self.family]
        if of_family is None or kind is ld.MatchedLogit:
            options["reference"] = reference_class
        else:
            if kind is ld.SeparateSampleLogit:
                options["sampling"] = "separate"
            kind, options = ld.OrdinalLogit, options | of_family
        strata = " + C(h)" if self.design == "frequency matched" else ""
        return kind.from_formula(f"y ~ x + z + g{strata}", data, **options)

    def fit(self, data, reference_class=0):
        """Give the verdict, and the results unless it is a refusal."""
        spending = mock.patch.object(
            Budget, "spend", autospec=True, side_effect=Budget.spend
        )
        with warnings.catch_warnings(), spending as spend:
            warnings.simplefilter("ignore")
            try:
                res = self.model(data, reference_class).fit(**PENALTIES[self.penalty])
            except ValueError:
                return "refused", None
        assert spend.call_count < BUDGET
        if res.separation.kind != "none":
            return res.separation.kind, res
        return ("finite" if res.converged else "unconverged"), res


studies = st.builds(
    Study,
    family=st.sampled_from(list(FAMILIES)),
    design=st.sampled_from(DESIGNS),
    penalty=st.sampled_from(["none", *PENALTIES]),
    seed=st.integers(0, 10_000),
)


def check(study):
    data = study.table()
    verdict, res = study.fit(data)
    shuffled = data.sample(frac=1, random_state=study.seed)
    levels = sorted(set(data.g), reverse=True)
    recoded = data.assign(g=pd.Categorical(data.g, levels))
    others = [study.fit(shuffled), study.fit(recoded, reference_class=study.k - 1)]
    assert [other for other, _ in others] == [verdict, verdict]
    if verdict in ("refused", "unconverged"):
        return
    [(_, reordered), (_, relevelled)] = others
    is_curved = study.family in ("stereotype", "location-scale", "skew")
    if is_curved and verdict != "finite":
        return  # there may be several ways to infinity, and only one is followed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for other in (reordered, relevelled):
            assert_allclose(fit_of(other).llf, fit_of(res).llf, atol=1e-6)
        assert reordered.separation.infinite.equals(res.separation.infinite)
        assert reordered.bse.isna().equals(res.bse.isna())
        if verdict == "finite":
            assert_allclose(reordered.params, res.params, rtol=1e-5, atol=1e-6)
            assert_allclose(reordered.bse, res.bse, rtol=1e-4, atol=1e-6)


@settings(max_examples=6)
@given(studies)
def test_row_order_and_reference_levels_change_nothing(study):
    check(study)


@pytest.mark.slow
@settings(max_examples=40)
@given(studies)
def test_row_order_and_reference_levels_change_nothing_in_many_studies(study):
    check(study)
