"""MatchedLogit: against R's clogit, closed forms, and its own invariants."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.stats.contingency import odds_ratio

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, SeparationWarning
from tests import reference

INFERT = ld.datasets.load("infert")
SYNTHETIC = reference.frame("synthetic")
SLOW = ("infert-large-sets", "missing", "weights-offset")
FORMULA = "case ~ spontaneous + induced"


def model(formula=FORMULA, data=INFERT, sets="stratum", **options):
    return ld.MatchedLogit.from_formula(formula, data, sets=sets, **options)


@pytest.fixture(scope="module")
def fitted():
    return model().fit()


def text(results):
    return " ".join(str(results.summary()).split())


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-8)
    assert_allclose(one.cov_params(), other.cov_params(), rtol=1e-7)
    assert_allclose(
        [one.llf, one.llnull, one.nobs], [other.llf, other.llnull, other.nobs]
    )


def pairs(case_only, control_only, both):
    """Matched pairs with a binary exposure."""
    x = np.repeat([[1, 0], [0, 1], [1, 1]], [case_only, control_only, both], axis=0)
    y = np.tile([1, 0], len(x))
    sets = np.repeat(np.arange(len(x)), 2)
    return ld.MatchedLogit(y, x.reshape(-1, 1), sets=sets)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case, id=case["id"], marks=[pytest.mark.slow] if case["id"] in SLOW else []
        )
        for case in reference.cases("matched")
    ],
)
def test_agrees_with_clogit(case):
    expected = case["expected"]
    built = model(case["formula"], reference.frame(case["data"]), **case["options"])
    res = built.fit()
    names = expected["params"].index
    assert_allclose(res.params[names], expected["params"], rtol=1e-7)
    assert_allclose(
        res.cov_params().loc[names, names], expected["cov_params"], rtol=1e-6
    )
    assert_allclose([res.llf, res.llnull], [expected["llf"], expected["llnull"]])
    terms = expected["lr_terms"]
    assert_allclose(res.lr_test_terms()["statistic"][terms.index], terms, rtol=1e-6)
    score = built.fit_constrained(np.eye(len(names))).score_test()
    assert_allclose(score.statistic, expected["score_test"], rtol=1e-6)
    if "HC0" in expected:
        assert_allclose(
            built.fit(cov_type="HC0").cov_params(), expected["HC0"], rtol=1e-6
        )


def test_pairs_give_mcnemars_ratio_and_firth_adds_a_half():
    res = pairs(12, 5, 30).fit()
    assert_allclose([*res.params, *res.bse], [np.log(12 / 5), np.sqrt(1 / 12 + 1 / 5)])
    assert_allclose(pairs(12, 0, 30).fit("firth").params, np.log(12.5 / 0.5), rtol=1e-7)


@pytest.mark.slow
def test_firth_maximises_the_penalised_likelihood_of_larger_sets():
    built = model("kind ~ x", SYNTHETIC.iloc[:90], "cluster")

    def loss(params):
        return -built.loglike(params) - np.linalg.slogdet(-built.hessian(params))[1] / 2

    slopes = optimize.approx_fprime(built.fit("firth").params.to_numpy(), loss, 1e-6)
    assert np.abs(slopes).max() < 1e-4
    assert (
        np.abs(optimize.approx_fprime(built.fit().params.to_numpy(), loss)).min() > 1e-2
    )


def test_profile_limits_lie_where_the_likelihood_ratio_says():
    built = model()
    res = built.fit()
    for limit in res.conf_int(method="profile").loc["induced"]:
        held = built.fit_constrained(f"induced = {limit}")
        assert_allclose(2 * (res.llf - held.llf), 3.841458821, rtol=1e-5)


def test_each_kind_of_case_has_the_slopes_of_its_own_sets():
    kind = np.where(INFERT["stratum"] % 2, "odd", "even")
    data = INFERT.assign(y=np.where(INFERT["case"], kind, "none"))
    res = model("y ~ spontaneous + induced", data, reference="none").fit()
    for name in ("odd", "even"):
        alone = model(data=data[kind == name]).fit()
        assert_allclose(res.coefficients[name], alone.params, rtol=1e-7)
        assert_allclose(res.bse.filter(like=name), alone.bse, rtol=1e-7)


def test_the_order_labels_and_origin_of_the_sets_change_nothing():
    data = INFERT.sample(frac=1, random_state=0)
    data["induced"] += 10**9 * data["stratum"]
    data["stratum"] = "set " + data["stratum"].astype(str)
    res = model(data=data).fit()
    assert_same(res, model().fit())
    linear = res.predict(which="linear")[1]
    assert linear.index.equals(data.index)
    assert_allclose(linear, data[res.params.index] @ res.params)


def test_arrays_give_the_same_fit_without_their_constant():
    x = np.column_stack([np.ones(len(INFERT)), INFERT[["spontaneous", "induced"]]])
    res = ld.MatchedLogit(
        INFERT["case"].to_numpy(), x, sets=list(INFERT["stratum"])
    ).fit()
    assert_same(res, model().fit())


def test_nearly_collinear_columns_are_fitted_on_better_ones():
    data = INFERT.assign(near=INFERT["spontaneous"] + 1e-6 * INFERT["induced"])
    res = model("case ~ spontaneous + near", data).fit()
    plain = model().fit()
    assert_allclose(res.params["near"] * 1e-6, plain.params["induced"], rtol=1e-7)


def test_sets_with_one_class_and_constant_columns_are_dropped_and_reported():
    data = INFERT.drop([0, 5])
    with pytest.warns(InputWarning, match="'age': what does not vary within"):
        res = model("case ~ age + spontaneous + induced", data).fit()
    assert_same(res, model(data=data[~data["stratum"].isin([1, 6])]).fit())
    assert "2 sets with one class only (4 rows); 'age', constant within" in text(res)
    assert "81 of 'stratum'; cases:controls in 80 of 1:2, 1 of 1:1" in text(res)
    assert_allclose(
        res.predict(data, which="linear")[1], data[res.params.index] @ res.params
    )


def test_a_matching_variable_may_modify_an_effect_without_a_warning():
    res = model("case ~ induced * age").fit()
    assert list(res.params.index) == ["induced", "induced:age"]
    smaller = model("case ~ induced").fit()
    assert_allclose(res.compare_lr_test(smaller)[0], 2 * (res.llf - smaller.llf))


def test_fits_under_other_conditioning_are_not_compared():
    cohort = ld.MixtureLogit.from_formula("case ~ 0 + induced", INFERT).fit()
    for other in (model("case ~ induced", sets="education").fit(), cohort):
        with pytest.raises(ValueError, match="sampling plan"):
            model().fit().compare_lr_test(other)


@pytest.mark.slow
def test_a_set_of_500_cases_and_500_controls_fits():
    x = np.repeat([1.0, 0, 1, 0], [200, 300, 130, 370])
    res = ld.MatchedLogit(np.repeat([1, 0], 500), x[:, None], sets=np.zeros(1000)).fit()
    assert_allclose(np.exp(res.params), odds_ratio([[200, 300], [130, 370]]).statistic)


@pytest.mark.slow
def test_sets_stay_whole_when_the_rows_are_cut_into_blocks():
    copies = 200
    data = pd.concat(
        [INFERT.assign(stratum=INFERT["stratum"] + 100 * n) for n in range(copies)]
    )
    many, one = (model(data=rows).fit(cov_type="HC0") for rows in (data, INFERT))
    assert_allclose(many.params, one.params, rtol=1e-8)
    assert_allclose(many.cov_params() * copies, one.cov_params(), rtol=1e-7)


def test_robust_covariances_take_the_sets_as_their_units():
    built = model()
    plain = built.fit(cov_type="HC0").cov_params()
    assert_allclose(built.fit(cov_type="HC1").cov_params(), plain * 83 / 81)
    clustered = built.fit(cov_type="cluster", cov_kwds={"groups": "stratum"})
    assert_allclose(clustered.cov_params(), plain * 83 / 81)
    with pytest.raises(ValueError, match="divides some matched set"):
        built.fit(cov_type="cluster", cov_kwds={"groups": np.arange(248) % 40})


@pytest.mark.parametrize(
    "sets", ["stratum", pytest.param("education", marks=pytest.mark.slow)]
)
def test_separation_within_sets_is_found_though_the_classes_overlap(sets):
    level = 10 * pd.factorize(INFERT[sets])[0]
    some = INFERT["case"] * (INFERT["parity"] == 2)
    data = INFERT.assign(all=level + INFERT["case"], some=level + some)
    with pytest.warns(SeparationWarning, match="Complete"):
        assert model("case ~ all", data, sets).fit().separation.infinite["all"] == 1
    built = model("case ~ some + spontaneous", data, sets)
    with pytest.warns(SeparationWarning, match="Quasi.*firth"):
        res = built.fit()
    assert res.separation.infinite.to_dict() == {"some": 1, "spontaneous": 0}
    decided = some == 1 if sets == "education" else INFERT["parity"] == 2
    rest = model("case ~ spontaneous", data[~decided], sets).fit()
    assert_allclose(res.params["spontaneous"], rest.params.item(), rtol=1e-6)
    assert_allclose(res.bse["spontaneous"], rest.bse.item(), rtol=1e-6)
    assert np.isfinite(built.fit("firth").bse).all()


def test_concordant_pairs_leave_separation_to_the_others():
    with pytest.warns(SeparationWarning, match="-infinity"):
        assert_allclose(pairs(0, 4, 9).fit().llf, 9 * np.log(0.5))


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.predict(),
        lambda res: res.predict(INFERT, which="log_ratio"),
        lambda res: res.model.predict(res.params),
        lambda res: res.get_prediction(INFERT),
        lambda res: res.allocate(INFERT),
        lambda res: res.allocation_table(),
        lambda res: res.error_rates(),
        lambda res: res.roc(),
        lambda res: res.get_margeff(),
        lambda res: res.with_priors("equal"),
        lambda res: res.goodness_of_fit(),
        lambda res: res.get_influence(),
        lambda res: res.resid_pearson,
        lambda res: res.update(INFERT),
        lambda res: res.model.fit("recursive"),
    ],
)
def test_what_needs_an_intercept_or_independent_rows_is_refused(call, fitted):
    with pytest.raises(ValueError, match="for matched sets"):
        call(fitted)


def test_a_missing_set_label_is_an_error_unless_it_may_be_dropped():
    data = INFERT.assign(stratum=INFERT["stratum"].where(INFERT.index != 100))
    with pytest.raises(ValueError, match="sets 'stratum' is missing for 1 row"):
        model(data=data)
    expected = model(data=INFERT.drop(100)).fit()
    assert_same(model(data=data, missing="drop").fit(), expected)
    data.loc[100, "induced"] = np.nan  # so the row goes in any case
    assert_same(model(data=data).fit(), expected)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            FORMULA,
            {"sets": np.arange(248)},
            "None of the sets holds more than one class",
        ),
        ("case ~ age + parity", {}, "No regressor varies within the sets 'stratum'"),
        (FORMULA, {"freq_weights": 1.5}, "holds 1.5, but .* whole numbers"),
        (FORMULA, {"freq_weights": 5000}, "past the limit.*SeparateSampleLogit"),
        (FORMULA, {"freq_weights": 1e12}, "past the limit"),
        ("case ~ induced + I(induced + age)", {}, "collinear"),
        (
            "I(case + 2 * (stratum == 1) * (case == 0) + (stratum == 1) * case) ~ induced",
            {},
            "class 2 never shares",
        ),
        (
            "I(case * (1 + (age > 30))) ~ I(induced * (age > 30))",
            {},
            "hold the class 1, the columns",
        ),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(ValueError, match=message):
        model(formula, **options)


def test_the_sets_are_required():
    with pytest.raises(TypeError, match="needs sets="):
        ld.MatchedLogit.from_formula(FORMULA, INFERT)


def test_weights_that_look_like_counts_of_sets_warn():
    with pytest.warns(InputWarning, match="as if it counted sets"):
        model(freq_weights="parity")


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_fit_is_saved_without_its_labels(remove_data):
    data = INFERT.drop(0).assign(
        stratum=lambda rows: "Family " + rows["stratum"].astype(str)
    )
    res = model("case ~ induced * age", data).fit("firth")
    summary = text(res)
    linear = res.predict(INFERT, which="linear")
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    assert b"Family" not in file.getvalue()
    for again in (
        ld.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(res)),
    ):
        assert text(again) == summary
        assert_allclose(again.predict(INFERT, which="linear"), linear)
        if not remove_data:
            assert_same(again.model.fit("firth"), res)


@pytest.mark.slow
def test_dask_fits_sets_that_lie_within_partitions_and_refuses_others():
    import dask
    import dask.dataframe as dd

    data = SYNTHETIC.assign(
        outcome=SYNTHETIC["outcome"].where(SYNTHETIC["cluster"] > 3, "no")
    )
    parts = [
        data[data["cluster"].between(*ends)] for ends in [(1, 3), (4, 20), (21, 40)]
    ]
    options = {"sets": "cluster", "freq_weights": "w", "offset": "shift"}
    with dask.config.set(scheduler="synchronous"):
        frame = dd.from_delayed([dask.delayed(part) for part in parts])
        lazy, eager = (
            model("outcome ~ x + z * cluster", rows, **options)
            for rows in (frame, data)
        )
        assert text(lazy.fit()) == text(eager.fit())
        assert_same(
            lazy.fit("firth", cov_type="HC1"), eager.fit("firth", cov_type="HC1")
        )
        split = dd.from_pandas(INFERT, npartitions=3)
        with pytest.raises(ValueError, match=r"more than one partition.*shuffle"):
            model(data=split)
        assert_same(model(data=split.shuffle(on="stratum")).fit(), model().fit())


@pytest.mark.slow
def test_the_attributable_fraction_of_pairs_has_its_closed_form_and_error():
    # The pairs in which the case only, the control only, both and neither were exposed.
    counts = np.array([30, 12, 20, 38])
    exposed = np.repeat([[1, 0], [0, 1], [1, 1], [0, 0]], counts, axis=0).T.ravel()
    data = pd.DataFrame(
        {"y": np.repeat([1, 0], 100), "x": exposed, "pair": [*range(100)] * 2}
    )

    def fraction(n):
        return (n[0] + n[2]) / n.sum() * (1 - n[1] / n[0])

    error = np.sqrt(optimize.approx_fprime(counts, fraction, 1e-6) ** 2 @ counts)
    for copies in (1, 300):  # the second is cut into blocks
        rows = pd.concat(
            [data.assign(pair=data["pair"] + 100 * n) for n in range(copies)]
        )
        res = model("y ~ x", rows.sample(frac=1, random_state=0), "pair").fit()
        estimated = res.attributable_fraction({"x": 0}).iloc[0]
        assert_allclose(estimated["estimate"], fraction(counts))
        assert_allclose(estimated["se"] * copies**0.5, error, rtol=1e-5)


@pytest.mark.slow
def test_the_jackknife_takes_one_step_without_each_cluster():
    data = INFERT.assign(centre=INFERT["stratum"] % 6)
    res = model(data=data).fit(cov_type="jackknife", cov_kwds={"groups": "centre"})
    rest = [model(data=data[data["centre"] != centre]) for centre in range(6)]
    steps = np.array(
        [np.linalg.solve(m.hessian(res.params), m.score(res.params)) for m in rest]
    )
    assert_allclose(res.cov_params(), steps.T @ steps * 5 / 6, rtol=1e-6)
