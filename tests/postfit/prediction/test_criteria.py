"""Thresholds, capped errors, held-out tables, and doubt that would mislead."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, SeparationWarning
from tests.postfit.prediction.fits import clinic, expanded, fitted, model_of, separated


def without_each(kind, data):
    return [model_of(kind, data.drop(row)).fit() for row in data.index]


def tabulated(allocated, truth):
    found = np.select([allocated == truth, allocated == "doubtful"], [0, 1], 2)
    return [np.bincount(found[truth == c], minlength=3).tolist() for c in ("no", "yes")]


def test_a_threshold_is_the_least_risk_of_the_non_reference_class():
    for kind, event in [("binary", "yes"), ("separate", "no")]:
        res = fitted(kind)
        risk = res.predict()[event]
        cut = np.sort(risk)[9]
        assert (res.allocate(threshold=cut) == event).equals(risk >= cut - 1e-12)
        table = res.pred_table(threshold=cut)
        assert table[event].sum() == clinic().n[risk >= cut - 1e-12].sum()


@pytest.mark.slow
def test_capped_errors_follow_their_definition():
    data, new = clinic(45), clinic(200, seed=1)
    res, caps = model_of("gaussian", data).fit(), {"low": 0.1, "mid": 0.3, "high": 0.25}
    held = pd.concat(
        fit.predict(data.loc[[row]], priors=res.priors)
        for row, fit in enumerate(without_each("gaussian", data))
    )
    least = {}
    for label, cap in caps.items():
        own = np.sort(held[label][data.grade == label])
        least[label] = own[int(cap * (len(own) + 1)) - 1]
    risks = res.predict(new)
    candidates = risks >= pd.Series(least)
    number = candidates.sum(axis=1)
    assert {1, 2} <= set(number)
    expected = candidates.idxmax(axis=1).where(number == 1, risks.idxmax(axis=1))
    expected = expected.mask(number > 1, "doubtful")
    assert res.allocate(new, max_error=caps).tolist() == expected.tolist()


def test_capped_errors_count_weights_as_cases_and_need_no_priors():
    new, long = clinic(99, seed=1), model_of("separate", expanded(clinic())).fit()
    found = fitted("separate").allocate(new, max_error=0.1)
    assert set(found) == {"no", "yes", "doubtful"}
    assert found.equals(long.allocate(new, max_error=0.1))
    assert found.equals(long.allocate(new, max_error=0.1, priors="equal"))
    assert "doubtful" not in set(long.allocate(new, max_error={"yes": 0.1, "no": 1}))


def test_a_cap_too_small_for_the_class_is_explained():
    res, size = model_of("binary", clinic()).fit(), (clinic().ill == "yes").sum()
    with pytest.warns(InputWarning, match=f"With {size} cases of 'yes'.* 99 cases"):
        found = res.allocate(max_error={"yes": 0.01, "no": 0.2})
    assert set(found) == {"yes", "doubtful"}


def test_stripping_a_fit_drops_its_held_out_rows():
    for kind in ("binary", "gaussian"):
        res = model_of(kind, clinic()).fit()
        res.allocate(max_error=0.3)
        res.remove_data()
        assert res._classifier.last_held_out is None
        with pytest.raises(ValueError, match="cut-offs"):
            res.allocate(clinic(), max_error=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "model"), [(2, ld.SeparateSampleLogit), (3, ld.GaussianDiscriminant)]
)
def test_the_true_errors_average_at_or_under_their_caps(k, model):
    rng, caps, rates = np.random.default_rng(0), [0.05, 0.1, 0.2][:k], []

    def sample(size):
        y = np.repeat(range(k), size)
        x = rng.normal(size=(len(y), 10)) + 1.1 * np.eye(k, 10)[y]
        return y, np.column_stack([np.ones(len(y)), x])

    new, decided = sample(2000), []
    for _ in range(60):
        res = model(*sample(50), priors="equal").fit()
        table = res.allocation_table(new, max_error=dict(enumerate(caps)))
        rates.append(table.wrong / 2000)
        decided.append(table.correct.mean() / 2000)
    error = np.std(rates, axis=0) / np.sqrt(len(rates))
    assert (np.mean(rates, axis=0) < caps + 2 * error).all()
    # A rule that doubted every case would keep any cap. So set it against the rule that
    # knows the true posteriors, and their true quantiles.
    y, risks = new[0], special.softmax(1.1 * new[1][:, 1 : k + 1], axis=1)
    kept = risks >= [np.quantile(risks[y == s, s], cap) for s, cap in enumerate(caps)]
    alone = (kept.sum(axis=1) <= 1) & ((risks + kept).argmax(axis=1) == y)
    assert np.mean(decided) > alone.mean() / 2


@pytest.mark.slow
def test_the_held_out_table_is_that_of_new_models():
    data = clinic(24)
    res, fits = model_of("binary", data).fit(), without_each("binary", data)
    for option in ({"doubt": (-1, 1)}, {"doubt": "overlap"}, {"threshold": 0.3}):
        each = [fit.allocate(data.loc[[row]], **option) for row, fit in enumerate(fits)]
        found = res.allocation_table(method="loo", **option)
        assert found.to_numpy().tolist() == tabulated(pd.concat(each), data.ill)
        assert found.equals(res.allocation_table(method="cv", folds=24, **option))
    assert res.allocation_table(doubt="overlap").wrong.sum() == 0
    assert res.allocation_table(method="loo", doubt="overlap").wrong.sum() > 0


def test_a_held_out_case_does_not_set_its_own_cut_off():
    data = clinic(41)
    table = (
        model_of("binary", data).fit().allocation_table(method="loo", max_error=0.12)
    )
    assert table.doubtful.sum() > 0
    assert table.wrong.tolist() == (0.12 * table.sum(axis=1)).astype(int).tolist()


@pytest.mark.parametrize("method", ["loo", "cv"])
def test_held_out_tables_count_weights_and_give_the_error_rates(method):
    res = fitted("ordinal")
    table = res.allocation_table(method=method, seed=2)
    assert (
        table.sum(axis=1).tolist() == np.bincount(res.model.endog, clinic().n).tolist()
    )
    rates = res.error_rates(method, seed=2)
    np.testing.assert_allclose(table.wrong / table.sum(axis=1), rates.iloc[:-1])


@pytest.mark.parametrize("option", [{"doubt": (-2, 2)}, {"doubt": 0.9}])
def test_doubt_after_separation_warns_also_from_a_saved_fit(option):
    data = pd.DataFrame({"y": [0, 0, 1, 1], "x": [1, 2, 5, 6]})
    res = separated("y ~ x", data)
    res.remove_data()
    for fit in (res, pickle.loads(pickle.dumps(res))):
        for call in (fit.allocate, fit.allocation_table, fit.pred_table):
            with pytest.warns(SeparationWarning, match="firth") as told:
                call(data, **option)
            assert len(told) == 1


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ld.MixtureLogit, {}),
        (ld.GaussianDiscriminant, {}),
        (ld.GaussianDiscriminant, {"rule": "predictive"}),
    ],
)
def test_the_overlap_outlives_the_rows(model, options):
    data, new = clinic(), clinic(300, seed=1)
    res = model.from_formula("ill ~ x + z", data).fit()
    own, other = (res.predict(d, which="linear", **options)["yes"] for d in (data, new))
    inside = other.between(own[data.ill == "yes"].min(), own[data.ill == "no"].max())
    res.remove_data()
    for fit in (res, pickle.loads(pickle.dumps(res)), res.with_priors({"yes": 0.02})):
        assert (fit.allocate(new, doubt="overlap", **options) == "doubtful").equals(
            inside
        )


def test_an_updated_fit_keeps_the_limits_of_its_overlap():
    data, new = clinic(), clinic(300, seed=1)
    res = ld.MixtureLogit.from_formula("ill ~ x", data).fit()
    own, later = special.logit(res.predict()["yes"]), res.update(clinic(20, seed=2))
    scores = later.predict(new, which="linear")["yes"]
    inside = scores.between(own[data.ill == "yes"].min(), own[data.ill == "no"].max())
    assert (later.allocate(new, doubt="overlap") == "doubtful").equals(inside)


@pytest.mark.parametrize(
    ("kind", "options", "error", "message"),
    [
        ("binary", {"doubt": 0.2}, UserWarning, r"doubt=0\.8.*threshold=0\.2"),
        ("ordinal", {"doubt": 0.2}, UserWarning, r"query nothing.*doubt=0\.8\.$"),
        ("ordinal", {"threshold": 0.2}, ValueError, "utility="),
        ("binary", {"threshold": 20}, ValueError, "between 0 and 1"),
        ("binary", {"threshold": "0.2"}, TypeError, "between 0 and 1"),
        ("binary", {"threshold": 0.2, "doubt": 0.9}, ValueError, "only one"),
        ("binary", {"max_error": 0.1, "doubt": 0.9}, ValueError, "only one"),
        ("binary", {"max_error": 5}, ValueError, "between 0 and 1"),
        ("binary", {"max_error": np.nan}, ValueError, "between 0 and 1"),
        ("binary", {"max_error": {"yes": 0.1}}, ValueError, "leaves out 'no'"),
        ("binary", {"max_error": {"ill": 0.1}}, ValueError, "unknown class"),
        ("binary", {"method": "bootstrap"}, ValueError, "method must be"),
        ("binary", {"method": "loo", "folds": 3}, ValueError, "method='cv' only"),
        ("binary", {"method": "loo", "data": clinic()}, ValueError, "not both"),
    ],
)
def test_bad_criteria(kind, options, error, message):
    with pytest.raises(error, match=message):
        fitted(kind).allocation_table(**options)
