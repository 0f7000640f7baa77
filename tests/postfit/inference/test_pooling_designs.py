"""Pooling checks the rows, and follows the design of a survey or a jackknife."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.samples import cohort

DATA = cohort(4, n=320).assign(psu=np.arange(320) // 20)
SURVEY = {"sampling": ld.SurveyDesign("w", clusters="psu")}
UNIMPUTED = DATA.assign(x=DATA.x.mask(DATA.index % 9 == 0))


def fit(data, formula="y ~ x", **options):
    return ld.MixtureLogit.from_formula(formula, data, **options).fit()


def imputed(column, seed):
    data = DATA.copy()
    data.loc[::7, column] = cohort(seed, n=len(data))[column]
    return data


def as_counts(data, width=100):
    grouped = data.assign(x=data.x // width)
    return grouped.value_counts(["y", "x"]).reset_index()


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        (UNIMPUTED, DATA, {}),
        (UNIMPUTED, DATA, SURVEY),
        (DATA[:280], DATA, SURVEY),
        (DATA[:200], DATA[100:300], {}),
        (DATA[:160], DATA[160:], {}),
        (DATA[:160], DATA[160:].reset_index(drop=True), {}),
        (as_counts(UNIMPUTED.dropna()), as_counts(DATA), {"freq_weights": "count"}),
    ],
)
def test_fits_to_different_rows_warn(first, second, options):
    fits = [fit(data, **options) for data in (first, second, second)]
    with pytest.warns(InputWarning, match="Fits 1 and 2 .* same rows") as told:
        ld.pool(fits)
    assert len(told) == 1


def test_stacked_or_shuffled_imputations_do_not_warn():
    stacked = [imputed("y", m).set_axis(DATA.index + 320 * m) for m in range(3)]
    shuffled = [imputed("x", m).sample(frac=1, random_state=m) for m in range(3)]
    in_order = [imputed("x", m).set_axis(DATA.index + 320 * m) for m in range(3)]
    in_order = [data.sort_values("x") for data in in_order]
    for copies in stacked, shuffled, in_order:
        ld.pool([fit(data) for data in copies])


def test_imputations_as_tables_of_counts_do_not_warn():
    tables = [as_counts(imputed("x", m), width=0.05) for m in range(3)]
    assert len({len(table) for table in tables}) > 1
    ld.pool([fit(table, freq_weights="count") for table in tables])


def test_an_imputed_domain_may_gain_an_incomplete_row():
    data = DATA.assign(x=DATA.x.mask(DATA.index == 0))
    ld.pool([fit(data, subset=data.index >= first, **SURVEY) for first in (0, 1)])


@pytest.mark.parametrize("column", ["y", "w", "z"])
def test_surveys_pool_whatever_was_imputed(column):
    copies = [imputed(column, m) for m in range(3)]
    fits = [fit(data, subset=data.z > 2, **SURVEY) for data in copies]
    params = np.array([each.params for each in fits])
    within = np.mean([each.bse**2 for each in fits], axis=0)
    pooled = ld.pool(fits)
    assert_allclose(pooled.params, params.mean(axis=0))
    assert_allclose(pooled.bse**2, within + (1 + 1 / 3) * params.var(axis=0, ddof=1))
    assert "Imputations" in str(pooled.summary())


@pytest.mark.parametrize("is_survey", [True, False])
def test_equal_fits_pool_to_their_own_adjusted_f(is_survey):
    options = SURVEY if is_survey else {}
    model = ld.MixtureLogit.from_formula("y ~ x + z + o + g", DATA, **options)
    jackknife = {"cov_type": "jackknife", "cov_kwds": {"groups": "psu"}}
    res = model.fit(**({} if is_survey else jackknife))
    slopes, covariance = res.params.iloc[1:], res.cov_params().iloc[1:, 1:]
    wald, d, q = slopes @ np.linalg.solve(covariance, slopes), 15, 5
    test = ld.pool([res] * 5).wald_test(np.eye(6)[1:])
    assert_allclose(test.statistic, wald * (d - q + 1) / (d * q))
    assert test.df_denom == d - q + 1


def test_more_hypotheses_than_degrees_of_freedom_are_undefined():
    res = fit(DATA.assign(psu=DATA.index // 80), "y ~ x + z + o + g", **SURVEY)
    assert np.isnan(ld.pool([res] * 3).wald_test(np.eye(6)[1:]).pvalue)


def null_pvalue(rng, is_survey):
    """Test five null slopes in 16 clusters, with 2% of the outcomes imputed.

    Each imputation draws its coefficients from their posterior, given the other rows.
    """
    psu, is_missing = np.arange(480) // 30, np.arange(480) % 50 == 0
    x = np.column_stack([np.ones(480), rng.normal(size=(480, 5))])
    y = rng.binomial(1, 0.5, size=480)
    observed = ld.MixtureLogit(y[~is_missing], x[~is_missing]).fit()
    fits = []
    for params in rng.multivariate_normal(observed.params, observed.cov_params(), 5):
        y[is_missing] = rng.binomial(1, special.expit(x[is_missing] @ params))
        if is_survey:
            design = ld.SurveyDesign(None, clusters=psu)
            fits.append(ld.MixtureLogit(y, x, sampling=design).fit())
        else:
            model = ld.MixtureLogit(y, x)
            fits.append(model.fit(cov_type="jackknife", cov_kwds={"groups": psu}))
    return ld.pool(fits).wald_test(np.eye(6)[1:]).pvalue


@pytest.mark.slow
@pytest.mark.parametrize("is_survey", [True, False])
def test_the_pooled_joint_test_holds_its_level(is_survey):
    rng = np.random.default_rng(0)
    rejected = [null_pvalue(rng, is_survey) < 0.05 for _ in range(400)]
    assert np.mean(rejected) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 400)
