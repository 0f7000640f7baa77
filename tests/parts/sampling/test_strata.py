"""Frequency-matched, stratified and two-phase samples."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.samples import cohort, derivative

# The stratum g has an effect, which many of these small fits leave out on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The strata seem to affect the risk", "ignore:The model must meet the priors"
)

FAMILIES = {
    "binary": (ld.SeparateSampleLogit, 2, {}),
    "multinomial": (ld.SeparateSampleLogit, 3, {}),
    "ordinal": (ld.OrdinalLogit, 3, {"sampling": "separate"}),
}
every_family = pytest.mark.parametrize("family", FAMILIES)
every_population = pytest.mark.parametrize("stated", ["priors", "prior_counts"])


def n_classes(family):
    _, count, _ = FAMILIES[family]
    return count


def population(counts, stated):
    shares = counts.div(counts.sum(axis=1), axis=0)
    return {stated: shares if stated == "priors" else counts}


def two_phase(family, seed=0):
    """Give up to 25 rows from each class of each stratum g, and the cohort's counts."""
    whole = cohort(seed, 900, n_classes(family), family == "ordinal")
    return whole.groupby(["g", "y"]).head(25), pd.crosstab(whole.g, whole.y)


def build(family, data, formula="y ~ x + z", strata="g", **options):
    model, _, of_family = FAMILIES[family]
    return model.from_formula(formula, data, strata=strata, **of_family, **options)


def assert_same(one, other, rtol=1e-7):
    assert_allclose(one.params, other.params, rtol=rtol, atol=rtol / 10)
    assert_allclose(one.cov_params(), other.cov_params(), rtol=rtol, atol=rtol / 100)


# Wilms' tumour


def wilms(stated):
    whole = ld.datasets.load("wilms")
    chosen = (whole.relapse == "yes") | (whole.local_histology == "unfavourable")
    return ld.SeparateSampleLogit.from_formula(
        "relapse ~ histology + stage + I(age_months / 12)",
        whole[chosen | whole.subcohort],
        strata="local_histology",
        **population(pd.crosstab(whole.local_histology, whole.relapse), stated),
    ).fit()


@pytest.mark.parametrize(
    ("stated", "params", "errors"),
    [
        (  # the estimates are those of R's osDesign::tps(method="ML")
            "prior_counts",
            [-3.00912131, 1.76997056, 0.75691418, 0.87070255, 1.40521144, 0.06120084],
            [0.12994938, 0.12566184, 0.15644072, 0.15833842, 0.19098635, 0.02159627],
        ),
        (  # from a separate implementation of the constrained maximisation
            "priors",
            [-3.02596874, 1.83717489, 0.75910200, 0.87549161, 1.41578825, 0.06089198],
            [0.11832395, 0.05734923, 0.15661545, 0.15840044, 0.19072606, 0.02162433],
        ),
    ],
)
def test_wilms(stated, params, errors):
    res = wilms(stated)
    assert res.converged and res.nobs == 537 + 415 + 250 + 156
    assert_allclose(res.params, params, atol=2e-8, rtol=0)
    assert_allclose(res.bse, errors, atol=2e-8, rtol=1e-6)


def test_the_summary_states_the_design():
    text = " ".join(str(wilms("prior_counts").summary()).split())
    assert "two-phase" in text and "local_histology" in text and "4,028" in text


# Against the whole likelihood, in the parameters and the distribution of x

LEVELS = np.array([-1.0, 0.0, 1.0, 2.5])
TABLE = np.array(  # strata by classes by levels of x
    [
        [[19, 11, 7, 2], [8, 12, 9, 5], [3, 6, 9, 8]],
        [[9, 12, 10, 6], [3, 7, 12, 13], [2, 4, 11, 18]],
    ]
)
COUNTS = np.array([[700, 160, 70], [210, 120, 90]])


def probabilities(family, t):
    if family == "ordinal":
        below = 1 / (1 + np.exp(t[0] * LEVELS - t[1:, None]))
        return np.diff(below, axis=0, prepend=0, append=1)
    odds = np.exp(t[::2, None] + t[1::2, None] * LEVELS)
    return np.vstack([np.ones(4), odds]) / (1 + odds.sum(axis=0))


def joint(family, point):
    """Give P(class, x | stratum). The last six of `point` are the logits of x."""
    masses = np.exp(np.column_stack([np.zeros(2), point[-6:].reshape(2, 3)]))
    masses = masses / masses.sum(axis=1, keepdims=True)
    return probabilities(family, point[:-6]) * masses[:, None]


def whole_loglike(family, table, counts, point):
    cells = joint(family, point)
    shares = cells.sum(axis=2)
    return np.sum(table * np.log(cells / shares[..., None])) + np.sum(
        counts * np.log(shares)
    )


def start(family):
    if family == "ordinal":
        params = [0.0, 0.5, 1.5]
    else:
        params = np.zeros(2 * (n_classes(family) - 1))
    return np.concatenate([params, np.zeros(6)])


def brute_force(family, table, counts):
    def loss(point):
        return -whole_loglike(family, table, counts, point)

    def slope(point):  # by complex steps, which are exact
        return np.array(
            [loss(point + 1e-30j * h).imag * 1e30 for h in np.eye(len(point))]
        )

    with np.errstate(all="ignore"):
        near = optimize.minimize(loss, start(family), jac=slope)
    point = optimize.root(slope, near.x, tol=1e-12).x
    return point, np.linalg.inv(derivative(slope, point, 1e-5))[:-6, :-6]


def from_table(family, table, **options):
    g, y, level = np.nonzero(table)
    data = pd.DataFrame({"g": g, "y": y, "x": LEVELS[level], "n": table[g, y, level]})
    return build(family, data, "y ~ x", freq_weights="n", **options)


@every_family
@pytest.mark.parametrize(
    "case", ["two-phase", "whole cell", "empty cell", "small survey", "class not there"]
)
def test_counts_equal_brute_force(family, case):
    k = n_classes(family)
    table, counts = TABLE[:, :k].copy(), COUNTS[:, :k].copy()
    if case == "whole cell":
        counts[:, -1] = table[:, -1].sum(axis=1)
    elif case == "small survey":
        counts //= 10
    elif case != "two-phase":
        table[0, 1] = 0
        if case == "class not there":
            counts[0, 1] = 0
    res = from_table(family, table, prior_counts=pd.DataFrame(counts)).fit()
    point, covariance = brute_force(family, table, counts)
    assert res.converged
    assert_allclose(res.params, point[:-6], atol=1e-7)
    assert_allclose(res.cov_params(), covariance, atol=1e-7)


@every_family
def test_known_priors_equal_brute_force(family):
    k = n_classes(family)
    table, counts = TABLE[:, :k], pd.DataFrame(COUNTS[:, :k])
    priors = population(counts, "priors")["priors"]

    def misfit_of_priors(point):
        return (joint(family, point).sum(axis=2) - priors.to_numpy())[:, 1:].ravel()

    optimum = optimize.minimize(
        lambda point: -whole_loglike(family, table, 0, point) / table.sum(),
        brute_force(family, table, counts.to_numpy())[0],
        constraints={"type": "eq", "fun": misfit_of_priors},
        tol=1e-15,
    )
    res = from_table(family, table, priors=priors).fit()
    assert_allclose(res.params, optimum.x[:-6], atol=1e-5)
    assert_same(res, from_table(family, table, prior_counts=counts * 10**7).fit(), 1e-5)
    expected = (
        joint(family, optimum.x) * (table.sum(axis=2) / priors.to_numpy())[..., None]
    )
    assert_allclose(
        res.goodness_of_fit(method="patterns", check=False).loc["deviance"].iloc[:2],
        [2 * np.sum(table * np.log(table / expected)), 8 * (k - 1) - len(res.params)],
        rtol=1e-4,
    )


def test_the_likelihood_ratio_is_that_of_the_whole_likelihood():
    table, counts = TABLE[:, :2], COUNTS[:, :2]
    res = from_table("binary", table, prior_counts=pd.DataFrame(counts)).fit()
    point = brute_force("binary", table, counts)[0]
    top = whole_loglike("binary", table, counts, point)

    def drop(slope):
        def loss(rest):
            return -whole_loglike("binary", table, counts, np.insert(rest, 1, slope))

        return 2 * (top + optimize.minimize(loss, np.delete(point, 1)).fun)

    assert_allclose(res.lr_test_terms().loc["x", "statistic"], drop(0.0), rtol=1e-6)
    for limit in res.conf_int(method="profile").loc["x"]:
        assert_allclose(drop(limit), special.chdtri(1, 0.05), rtol=1e-5)


@every_family
def test_a_cohort_that_is_sampled_whole_is_a_cohort(family):
    data = cohort(1, 200, n_classes(family), family == "ordinal")
    res = build(family, data, prior_counts=pd.crosstab(data.g, data.y)).fit()
    model = ld.OrdinalLogit if family == "ordinal" else ld.MixtureLogit
    assert_same(res, model.from_formula("y ~ x + z", data).fit(), 1e-6)


# With the strata in the model


def test_frequency_matching_gives_the_ordinary_slopes():
    data, _ = two_phase("binary")
    res = build("binary", data, "y ~ x + z + g").fit()
    theirs = smf.logit("y ~ x + z + g", data).fit(disp=False)
    assert res.odds_ratios().index.tolist() == ["x", "z"]
    assert_allclose(res.params[["x", "z"]], theirs.params[["x", "z"]])
    assert_allclose(res.bse[["x", "z"]], theirs.bse[["x", "z"]])
    assert "artefacts of the matching" in " ".join(str(res.summary()).split())
    with pytest.warns(InputWarning, match="priors"):
        res.predict()


@every_population
def test_each_stratum_moves_as_a_study_of_its_own(stated):
    data, counts = two_phase("multinomial")
    options = population(counts, stated)
    res = build("multinomial", data, "y ~ 0 + g + g:x", **options).fit()
    for g, part in data.groupby("g"):
        of_stratum = {stated: options[stated].loc[g]}
        alone = ld.SeparateSampleLogit.from_formula("y ~ x", part, **of_stratum).fit()
        names = [name for name in res.params.index if f"[{g}]" in name]
        assert_allclose(res.params[names], alone.params)
        assert_allclose(res.cov_params(column=names), alone.cov_params())
    assert_same(
        res, build("multinomial", data, "y ~ 0 + g + g:x").fit().with_priors(**options)
    )


@every_population
@pytest.mark.parametrize("family", ["binary", "multinomial"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_closed_form_is_the_limit_of_the_general_one(family, stated, cov_type):
    """A trace of noise in a stratum's indicator hides it, and forces the general route."""
    data, counts = two_phase(family)
    data = data.assign(b=1.0 * (data.g == "b"), c=1.0 * (data.g == "c"))
    closed, general = (
        build(family, rows, "y ~ x + b + c", **population(counts, stated)).fit(
            cov_type=cov_type
        )
        for rows in (data, data.assign(b=data.b + 3e-4 * data.o))
    )
    assert closed._fit.multipliers is None and general._fit.multipliers is not None
    assert_allclose(general.params, closed.params, atol=1e-3)
    assert_allclose(general.cov_params(), closed.cov_params(), atol=5e-5)


@every_family
@every_population
def test_one_stratum_is_none(family, stated):
    data, counts = two_phase(family)
    options = population(counts.sum().to_frame("all").T, stated)
    one = build(family, data.assign(g="all"), **options).fit()
    assert_same(
        one, build(family, data, strata=None, **{stated: options[stated].iloc[0]}).fit()
    )


@pytest.mark.slow
@every_family
def test_hundreds_of_strata(family):
    k = n_classes(family)
    whole = cohort(2, 40_000, k, family == "ordinal")
    whole["g"] = pd.qcut(whole.x + whole.o, 400, labels=False)
    data = whole.groupby(["g", "y"]).head(4)
    res = build(family, data, prior_counts=pd.crosstab(whole.g, whole.y)).fit()
    model = ld.OrdinalLogit if family == "ordinal" else ld.MixtureLogit
    full = model.from_formula("y ~ x + z", whole).fit()
    assert res.converged and (res.bse > full.bse).all()
    # An efficient estimate is uncorrelated with its difference from another.
    assert (abs(res.params - full.params) < 4 * np.sqrt(res.bse**2 - full.bse**2)).all()
    assert (res.bse < 2 * full.bse).filter(like="x").all()


# Inputs


@every_family
@every_population
def test_weights_stand_for_rows(family, stated):
    data, counts = two_phase(family)
    options = population(3 * counts, stated) | {"offset": "o"}
    data = data.assign(w=data.w - 1)
    weighted = build(family, data, freq_weights="w", **options)
    repeated = build(family, data.loc[data.index.repeat(data.w)], **options)
    for cov_type in ("nonrobust", "HC1"):
        assert_same(weighted.fit(cov_type=cov_type), repeated.fit(cov_type=cov_type))
    assert_allclose(weighted.fit().goodness_of_fit(), repeated.fit().goodness_of_fit())


@pytest.mark.parametrize("family", ["binary", "ordinal"])
def test_an_offset_is_a_term_with_a_known_slope(family):
    data, counts = two_phase(family)
    plain = build(family, data, prior_counts=counts).fit()
    moved = build(family, data, prior_counts=counts, offset=0.3 * data.x).fit()
    assert_allclose(moved.params + 0.3 * (moved.params.index == "x"), plain.params)
    assert_allclose(moved.cov_params(), plain.cov_params(), rtol=1e-6)


@every_family
def test_rows_with_a_missing_value_or_stratum_are_dropped(family):
    data, counts = two_phase(family)
    index = np.arange(len(data))
    incomplete = data.assign(
        x=data.x.mask(index % 11 == 0), g=data.g.mask(index % 13 == 0)
    )
    res = build(family, incomplete, prior_counts=counts).fit()
    assert_same(res, build(family, incomplete.dropna(), prior_counts=counts).fit())
    assert res.nobs == len(incomplete.dropna())


def test_strata_from_a_list_of_columns():
    whole = cohort(0, 900).assign(old=lambda d: d.z > 3)
    data = whole.groupby(["g", "old", "y"]).head(15)
    counts = pd.crosstab([whole.g, whole.old], whole.y)
    res = build("binary", data, strata=["g", "old"], prior_counts=counts).fit()
    joined = counts.set_axis([f"{g}{old}" for g, old in counts.index])
    labels = data.g + data.old.astype(str)
    assert_same(res, build("binary", data, strata=labels, prior_counts=joined).fit())
    swapped = build(
        "binary", data, strata=["old", "g"], prior_counts=counts.swaplevel()
    )
    assert_same(res, swapped.fit())
    with pytest.raises(ValueError, match=r"C\(g\):C\(old\)"):
        build("binary", data, "y ~ x + g + old", strata=["g", "old"]).fit()


@settings(max_examples=6)
@given(st.randoms(), st.sampled_from(list(FAMILIES)))
def test_no_order_matters(random, family):
    data, counts = two_phase(family)
    rows, strata, classes = (
        random.sample(range(size), size) for size in (len(data), *counts.shape)
    )
    assert_same(
        build(family, data.iloc[rows], prior_counts=counts.iloc[strata, classes]).fit(),
        build(family, data, prior_counts=counts).fit(),
    )


def test_one_class_may_be_left_out_of_the_priors():
    data, counts = two_phase("multinomial")
    priors = population(counts, "priors")["priors"]
    one, other = (
        build("multinomial", data, priors=p) for p in (priors, priors[[2, 1]])
    )
    assert_same(one.fit(), other.fit())


def test_arrays_give_the_fit_of_the_formula():
    data, counts = two_phase("binary")
    x = np.column_stack([np.ones(len(data)), data.x, data.z])
    y, g = data.y.to_numpy(), data.g.to_numpy()
    res = ld.SeparateSampleLogit(y, x, strata=g, prior_counts=counts).fit()
    assert_same(res, build("binary", data, prior_counts=counts).fit())


@pytest.mark.slow
@every_family
def test_dask(family):
    data, counts = two_phase(family)
    data = data.sort_values(["g", "y"]).reset_index(drop=True)  # no part has every cell
    lazy = dd.from_pandas(data, npartitions=4)
    for cov_type in ("nonrobust", "HC0"):
        parts, whole = (
            build(family, rows, prior_counts=counts).fit(cov_type=cov_type)
            for rows in (lazy, data)
        )
        assert_same(parts, whole)


@pytest.mark.parametrize(
    ("family", "formula", "stated"),
    [
        ("binary", "y ~ x + g", None),
        ("multinomial", "y ~ x + g", "priors"),
        ("binary", "y ~ x", "prior_counts"),
        ("ordinal", "y ~ x", "priors"),
    ],
)
def test_saving(family, formula, stated, tmp_path):
    data, counts = two_phase(family)
    options = population(counts, stated) if stated else {"priors": "sample"}
    res = build(family, data, formula, **options).fit()
    copies = [pickle.loads(pickle.dumps(res))]
    for remove_data in (False, True):
        res.save(tmp_path / "fit", remove_data=remove_data)
        copies.append(ld.load(tmp_path / "fit"))
    for copy in copies:
        assert_same(copy, res, 1e-12)
        assert str(copy.summary()) == str(res.summary())
        assert_allclose(
            copy.get_prediction(data[:3]).se, res.get_prediction(data[:3]).se
        )
    assert_allclose(
        copies[1].conf_int(method="profile"), res.conf_int(method="profile")
    )


# What is made from the fit


def test_population_averages_weigh_each_cell_by_its_count():
    data, counts = two_phase("binary")
    res = build("binary", data, prior_counts=counts).fit()
    cells = (counts / pd.crosstab(data.g, data.y)).stack()
    weights = cells[list(zip(data.g, data.y, strict=True))].to_numpy()
    risk = res.predict()[1]
    assert_allclose(
        res.get_margeff().margeff.loc["x", 1],
        np.average(risk * (1 - risk) * res.params["x"], weights=weights),
        rtol=1e-6,
    )
    wrong = (risk > 0.5) != data.y
    assert_allclose(res.error_rates().iloc[-1], np.average(wrong, weights=weights))
    known = build("binary", data, **population(counts, "priors")).fit()
    with pytest.raises(ValueError, match="prior_counts"):
        known.get_margeff()


BAD = {
    "a stratum is missing": (lambda c: {"prior_counts": c.drop("b")}, "stratum 'b'"),
    "a class is missing": (lambda c: {"prior_counts": c.drop(columns=2)}, "class 2"),
    "two classes are missing": (lambda c: {"priors": c[[1]] / 1000}, "classes 0, 2"),
    "a stratum twice": (lambda c: {"prior_counts": pd.concat([c, c[:1]])}, "'a' twice"),
    "an unknown class": (lambda c: {"prior_counts": c.assign(other=5)}, "'other'"),
    "counts as priors": (lambda c: {"priors": c}, "sum to 1"),
    "a negative count": (lambda c: {"prior_counts": c.mul([1, -1, 1], axis=0)}, "'b'"),
    "a missing count": (
        lambda c: {"prior_counts": c.mul([1, 1, np.nan], axis=0)},
        "'c'",
    ),
    "no count for some rows": (lambda c: {"prior_counts": c * [1, 0, 1]}, "class 1"),
    "transposed": (lambda c: {"prior_counts": c.T}, "Turn it round"),
    "both": (lambda c: {"prior_counts": c, "priors": c / 900}, "not both"),
    "matching left out of the model": (lambda c: {}, r"Add C\(g\)"),
    "no such column": (lambda c: {"strata": "centre"}, "centre"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_input_is_named(fault):
    data, counts = two_phase("multinomial")
    options, message = BAD[fault]
    with pytest.raises(ValueError, match=message):
        build("multinomial", data, **options(counts)).fit()


def test_options_that_do_not_go_together_are_refused():
    data, counts = two_phase("ordinal")
    with pytest.raises(TypeError, match="DataFrame"):
        build("multinomial", data, priors=[0.8, 0.1, 0.1]).fit()
    with pytest.raises((TypeError, ValueError), match="strata"):
        build("multinomial", data, strata=None, prior_counts=counts).fit()
    with pytest.raises(ValueError, match="priors"):
        build("ordinal", data, "y ~ x + g").fit()
    with pytest.raises(ValueError, match="sampling='separate'"):
        ld.OrdinalLogit.from_formula(
            "y ~ x", data, strata="g", prior_counts=counts
        ).fit()
    with pytest.raises(ValueError, match="newton"):
        build("multinomial", data, prior_counts=counts).fit("firth")
    with pytest.warns(InputWarning, match="stratum 'c'"):
        build("ordinal", data[data.g != "c"], prior_counts=counts)
