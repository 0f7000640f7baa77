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


def relevelled(data):
    return data.assign(g=pd.Categorical(data.g, sorted(set(data.g), reverse=True)))


def invariants(study, res, data):
    """Give risks at old and new rows, and odds ratios, which no coding can change."""
    fit = fit_of(res)
    values = []
    if not fit.refusal("risks"):
        rows = [data]
        if fit.separation is None or fit.cone is not None:
            rows.append(data.assign(z=1 - data.z, g=data.g.to_numpy()[::-1]))
        values.append(res.predict(pd.concat(rows)).to_numpy())
    if not fit.refusal("odds ratios"):
        is_unordered = not fit.problem.family.is_ordinal
        against = {"reference": 0} if is_unordered else {}
        table = res.contrast("g", sorted(set(data.g)), **against)
        values.append(table[["odds_ratio", "lower", "upper"]].to_numpy())
    return np.concatenate([[], *(each.ravel() for each in values)])


def check(study):
    data = study.table()
    verdict, res = study.fit(data)
    shuffled = data.sample(frac=1, random_state=study.seed)
    others = [study.fit(shuffled), study.fit(relevelled(data), study.k - 1)]
    assert [other for other, _ in others] == [verdict, verdict]
    if verdict in ("refused", "unconverged"):
        return
    [(_, reordered), (_, recoded)] = others
    fit = fit_of(res)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert reordered.separation.infinite.equals(res.separation.infinite)
        assert reordered.bse.isna().equals(res.bse.isna())
        known = res.bse.notna()
        assert_allclose(
            reordered.params[known], res.params[known], rtol=1e-5, atol=1e-6
        )
        assert_allclose(reordered.bse, res.bse, rtol=1e-4, atol=1e-6)
        if fit.separation and not (fit.is_linear or fit.escapes_straight):
            # The limit is only approached, and another coding may find another way to it.
            assert_allclose(fit_of(reordered).llf, fit.llf, atol=1e-3)
            assert "do not rely on" in " ".join(str(recoded.summary()).split())
            return
        for other in (reordered, recoded):
            assert_allclose(fit_of(other).llf, fit.llf, atol=1e-6)
            assert_allclose(
                invariants(study, other, data),
                invariants(study, res, data),
                rtol=1e-4,
                atol=1e-6,
            )


@settings(max_examples=6)
@given(studies)
def test_row_order_and_reference_levels_change_nothing(study):
    check(study)


@pytest.mark.slow
@settings(max_examples=40)
@given(studies)
def test_row_order_and_reference_levels_change_nothing_in_many_studies(study):
    check(study)


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        Study("skew", "two-phase", "none", 9950),
        Study("location-scale", "survey", "none", 4600),
        Study("stereotype", "case-control", "none", 4091),
        Study("stereotype", "survey", "none", 3676),
        Study("stereotype", "cohort", "none", 233),
    ],
)
def test_studies_with_a_hard_way_to_infinity(study):
    check(study)


def test_a_maximum_that_another_coding_betters_is_not_given_in_silence():
    study = Study("stereotype", "cohort", "none", 7894)
    data = study.table()
    fits = dict([study.fit(data), study.fit(relevelled(data))])
    assert fit_of(fits["finite"]).llf < fit_of(fits["quasi"]).llf
    assert "several maxima" in " ".join(str(fits["finite"].summary()).split())
