"""An expression means what it means in pandas, and a missing value stays missing."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from pandas.io.stata import StataMissingValue

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import close, continuous, every, same_fit, with_value

N = 120


def study():
    """A cohort in which only non-smokers lack ``cigs``, and three rows lack ``lab``."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=N), "smoker": np.arange(N) % 2})
    data["y"] = (data.x + rng.logistic(size=N) > 0) * 1.0
    data["cigs"] = np.where(data.smoker == 1, rng.integers(1, 40, N), np.nan)
    data["lab"] = pd.Series(rng.normal(size=N)).mask(data.index.isin([5, 50, 51]))
    data["dose"] = np.tile([0.1, 0.2, 0.3], N // 3).astype("float32")
    data["zip"] = rng.choice([2134, 6510, 21201, 60601], N)
    data["age"] = rng.integers(20, 90, N).astype("int8")
    data["g"] = rng.choice(["a", "b", "c", ""], N)
    days = pd.to_timedelta(rng.integers(0, 24_000, N), "h")
    data["date"] = (pd.Timestamp("2020-01-01", tz="UTC") + days).as_unit("ns")
    return data


DATA = study()


def build(terms, data=DATA, **options):
    return ld.MixtureLogit.from_formula(f"y ~ {terms}", data, eval_env=1, **options)


def design(model, new):
    return model._study.design.matrix(new)


def region(codes):
    return "R" + codes.astype(str).str.zfill(5).str[0]


def filled(values):
    return values.fillna(0)


def by_helper(values):
    return filled(values) + 1


def per_day(smoker, cigs):
    return np.where(smoker == 1, cigs, 0)


def root_of_square(values):
    return np.sqrt(values**2 + 1)


@pytest.mark.parametrize(
    "terms",
    [
        "x.shift(1)",
        "x.diff()",
        "x.rolling(3).mean()",
        "x.rank()",
        "x.groupby(zip).transform('mean')",
        "np.where(smoker == 1, cigs, 0)",
        "I(dose > 0.2)",
        "C(dose)",
        "region(zip)",
    ],
)
def test_a_fit_is_that_of_statsmodels_while_the_response_has_missing_values(terms):
    data = DATA.assign(y=DATA.y.mask(DATA.index % 4 == 0))
    ours, theirs = build(terms, data).fit(), smf.logit(f"y ~ {terms}", data).fit(disp=0)
    assert ours.nobs == theirs.nobs
    close(ours.params, theirs.params, 1e-6)


@every
def test_every_model_sees_the_whole_subset_in_order(kind):
    data = with_value(kind.data(), "y", [3, 8], np.nan, float)
    data = data.assign(use=data.c > 1, on=data.o > 0)
    made = data[data.use].assign(v=lambda rows: rows.on.shift(1).astype(float))
    results = kind.fit(data, "y ~ on.astype(float).shift(1)", subset="use")
    same_fit(results, kind.fit(made, "y ~ v"), names=False)


MISSING, BLANK = DATA.lab.isna(), DATA.g == ""
NONE = MISSING & False


@pytest.mark.parametrize(
    "term, dropped",
    [
        ("I(lab > 0)", MISSING),
        ("I((lab > 0) * 1.0 + x)", MISSING),
        ("np.where(lab > 0, lab, 0)", MISSING),
        ("lab.where(lab > 0, 0)", MISSING),
        ("lab.between(0, 1)", MISSING),
        ("lab.astype(int)", MISSING),
        ("lab.apply(lambda v: v > 0)", MISSING),
        ("I([int(v > 0) for v in lab])", MISSING),
        ("I(sum(v > 0 for v in [x, lab]))", MISSING),
        ("np.select([x > 1, lab > 0], [1, 2], 0)", MISSING & (DATA.x <= 1)),
        ("I(lab.fillna(0) + (lab > 0))", MISSING),
        ("I((lab > 0) & (smoker == 1))", MISSING & (DATA.smoker == 1)),
        ("I((lab > 0) | (smoker == 1))", MISSING & (DATA.smoker == 0)),
        ("I(np.log(x) > 0)", DATA.x < 0),
        ("center(lab > 0)", MISSING),
        ("lab.shift(1)", MISSING.shift(1, fill_value=True)),
        ("I((lab > 0).shift(1))", MISSING.shift(1, fill_value=True)),
        ("I(lab.shift(1) > 0)", MISSING.shift(1, fill_value=True)),
        ("I(lab - lab.mean())", MISSING),
        ("I(g == 'a')", BLANK),
        ("g.str.startswith('a')", BLANK),
        ("I(g == '')", NONE),
        ("g.replace('', 'none')", NONE),
        ("lab.isna()", NONE),
        ("lab.replace(np.nan, 0)", NONE),
        ("lab.where(lab.notna(), 0)", NONE),
        ("lab.fillna(lab.groupby(zip).transform('mean'))", NONE),
        ("np.where(lab != lab, 0, lab)", NONE),
        ("np.where(x > 0, np.log(x), 0)", NONE),
        ("np.where(smoker == 1, center(cigs), 0)", NONE),
        ("cigs.where(smoker == 1, 0)", NONE),
        ("I((smoker == 1) * (cigs > 10))", NONE),
        ("filled(lab)", NONE),
        ("by_helper(lab)", NONE),
        ("per_day(smoker, cigs)", NONE),
    ],
)
def test_a_row_stays_only_if_its_missing_value_is_handled_or_cannot_matter(
    term, dropped
):
    model = build(term)
    assert model.data.row_labels.equals(DATA.index[~dropped])
    if model._study.design.factors[0].rowwise:
        rows = design(model, DATA)
        assert (np.isnan(rows).any(axis=1) == dropped).all()
        close(rows[~dropped], model.exog)


def test_nullable_columns_follow_the_same_rule():
    data = DATA.astype({"smoker": "Int8", "cigs": "Int64"})
    data = with_value(data, "smoker", [1], pd.NA)
    model = build("np.where(smoker == 1, cigs, 0)", data)
    close(model.exog[:, 1], DATA.cigs.fillna(0).drop(1))


def test_a_function_that_turns_a_missing_value_into_data_loses_the_row():
    def is_seven(values):
        return (values == 7) | (values > 0)

    with pytest.warns(InputWarning, match=r"is_seven\(\).*those rows are dropped"):
        assert len(build("is_seven(lab)").exog) == N - 3


def test_a_result_in_another_order_is_paired_by_label():
    data = DATA.set_axis(np.random.default_rng(1).permutation(N))
    term = "x.groupby(zip).rolling(2).mean().droplevel(0)"
    close(build(term, data).exog[:, 1], data.assign(v=eval(term, {}, data)).v.dropna())
    with pytest.raises(ValueError, match="one value for each row"):
        build("x.sort_values()", DATA.set_axis(DATA.zip.to_numpy()))


@pytest.mark.parametrize(
    "term, expected",
    [
        ("I(age * age)", lambda age, code: age * age),
        ("age.pow(3)", lambda age, code: age**3),
        ("np.log(age)", lambda age, code: np.log(age)),
        ("np.square(age)", lambda age, code: age**2),
        ("root_of_square(age)", lambda age, code: np.sqrt(age**2 + 1)),
        ("I(zip ** 5)", lambda age, code: code**5),
        ("I(age * age > 3000)", lambda age, code: age * age > 3000),
        ("I(age.astype('uint8') - 50)", lambda age, code: age - 50),
    ],
)
def test_integers_never_wrap_round(term, expected):
    model, right = build(term), expected(DATA.age.astype(float), DATA.zip.astype(float))
    close(model.exog[:, 1], right)
    close(design(model, DATA)[:, 1], right)


def test_a_cast_that_overflows_is_refused():
    with pytest.raises(ValueError, match="overflow int8"):
        build("zip.astype('int8')")


def test_new_rows_take_the_dtypes_of_the_fit():
    for term, column in (("I(dose > 0.2)", [0, 0, 1]), ("C(dose)", [0, 1, 0])):
        close(design(build(term), {"dose": [0.1, 0.2, 0.3]})[:, 1], column)
    close(build("C(dose, Treatment(0.2))").exog[:3, 1:], [[1, 0], [0, 0], [0, 1]])
    regions = build("region(zip)")
    rows = design(regions, {"zip": [2134.0, np.nan, 60601.0]})
    close(rows, [[1, 0, 0], [np.nan] * 3, [1, 0, 1]])
    close(design(build("I(age + 1)"), {"age": [30, 30.5, 300]})[:, 1], [31, 31.5, 301])


def test_a_marginal_effect_is_not_lost_in_single_precision():
    single = DATA.assign(v=np.exp(DATA.x).astype("float32"))
    effects = [
        build("np.log(v)", data).fit().get_margeff().margeff
        for data in (single, single.astype({"v": float}))
    ]
    close(*effects, 1e-5)


@pytest.mark.parametrize("term", ["date.astype('int64')", "date.dt.hour"])
def test_a_date_predicts_the_same_in_any_unit_or_zone(term):
    model = pickle.loads(pickle.dumps(build(term)))
    for dates in (DATA.date.dt.as_unit("s"), DATA.date.dt.tz_convert("Asia/Tokyo")):
        close(design(model, {"date": dates}), model.exog)
    assert np.isnan(design(model, {"date": [None]})).all()
    with pytest.raises(ValueError, match="only one of the two has a time zone"):
        design(model, {"date": DATA.date.dt.tz_localize(None)})


@pytest.mark.parametrize(
    "term", ["x.fillna(x.mean())", "x.ffill()", "age.fillna(x.max())", "I(x * x.index)"]
)
def test_what_complete_data_hide_still_refuses_to_predict(term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        design(build(term), DATA[:1])


def test_dependence_that_only_the_new_rows_show_is_refused():
    data = DATA.assign(person=np.arange(N))
    model = build("x.groupby(person).transform('mean')", data)
    with pytest.raises(ValueError, match="depends on the other rows"):
        design(model, data.assign(person=0))


def test_a_fault_in_a_row_that_is_dropped_anyway_does_no_harm():
    data = with_value(with_value(DATA, "x", [0], "Total", object), "y", [0], np.nan)
    close(build("np.exp(x)", data).exog[:, 1], np.exp(DATA.x[1:]))


class Thirds:
    __slots__ = ("cuts",)

    def memorize_chunk(self, x):
        self.cuts = x.quantile([1 / 3, 2 / 3]).tolist()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return pd.cut(x, [-np.inf, *self.cuts, np.inf], labels=[3, 1, 2])


class Share(Thirds):
    def memorize_chunk(self, x):
        self.cuts = x.value_counts(normalize=True).to_dict()

    def transform(self, x):
        return x.map(self.cuts)


thirds, share = map(patsy.stateful_transform, (Thirds, Share))


def test_a_transform_may_give_categories_take_text_and_have_slots():
    data, term = DATA[~(MISSING | BLANK)], "thirds(lab) + share(g)"
    model, expected = build(term), patsy.dmatrix(term, data)
    assert model.exog_names == expected.design_info.column_names
    close(model.exog, expected)
    close(design(model, data[:2]), expected[:2])


@continuous
def test_a_transform_learns_from_the_rows_used(kind):
    data = with_value(kind.data(), "y", [int(kind.data().x.argmax())], np.nan, float)
    data = with_value(data, "z", [0], np.nan)
    formula = "y ~ bs(x, df=4) + standardize(z)"
    same_fit(kind.fit(data, formula), kind.fit(data.dropna(), formula))


@every
def test_bytes_are_text_and_statas_codes_are_missing(kind):
    data = kind.data()
    coded = with_value(data, "x", [0], StataMissingValue(102), object)
    coded = with_value(coded.assign(g=data.g.map(str.encode)), "g", [1], b" ")
    same_fit(kind.fit(coded), kind.fit(data[2:]), names=False)
    results = kind.fit(coded, "y ~ I(x * 1) + I(g == b'a')")
    same_fit(results, kind.fit(data[2:], "y ~ x + I(g == 'a')"), names=False)
    with pytest.raises(ValueError, match="holds numbers as text"):
        kind.build(data.assign(x=data.w.astype(str).map(str.encode)))


@pytest.mark.parametrize("twin", ["a.", "\uff41", b"A"])
def test_labels_that_nearly_match_are_pointed_out(twin):
    with pytest.warns(InputWarning, match="labels that differ only"):
        build("g", with_value(DATA, "g", slice(9), twin, object))


@pytest.mark.parametrize(
    "terms, message",
    [
        ("C(zip, Treatment(1))", "1 is not a level.*position"),
        ("C(zip, Sum(0))", "0 is not a level.*position"),
        ("x + -1", r"\+ -1 does nothing"),
    ],
)
def test_what_patsy_reads_in_a_surprising_way_gives_a_warning(terms, message):
    with pytest.warns(InputWarning, match=message):
        build(terms)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ cr(x, df=4)", r"Write cr\(x, df=4, constraints='center'\)"),
        ("cbind(y, smoker) ~ x", r"'yes \+ no ~ x'"),
        ("y ~ x + strata(zip)", "sets= to MatchedLogit"),
        ("y ~ (x + age)^2", r"\(a \+ b\)\*\*2"),
        ("y ~ x + Intercept", "'Intercept' has the name of the formula's own"),
        ("y ~ Age", "Did you mean 'age'"),
        ("y ~ bmi", "Did you mean 'BMI '"),
        (
            "y ~ (" + " + ".join(f"v{n}" for n in range(30)) + ") ** 30",
            "past the limit",
        ),
        ("y ~ " + " * ".join(f"v{n}" for n in range(30)), "past the limit"),
    ],
    ids=range(9),
)
def test_a_message_gives_the_call_that_works(formula, message):
    data = DATA.assign(Intercept=DATA.x, **{"BMI ": DATA.x})
    with pytest.raises(ValueError, match=message):
        ld.MixtureLogit.from_formula(formula, data)


def test_a_column_may_share_the_name_of_a_contrast():
    data = DATA.assign(Sum=DATA.x, Treatment=DATA.age)
    model = build("C(zip, Sum) + C(smoker, contrast=Treatment) + Sum + Treatment", data)
    close(model.exog, patsy.dmatrix("C(zip, Sum) + C(smoker) + x + age", DATA))


@every
def test_an_unknown_keyword_gives_the_one_that_works(kind):
    data = kind.data()
    for name in ("weights", "sample_weight"):
        with pytest.raises(TypeError, match="pass freq_weights="):
            kind.build(data, **{name: "w"})
        with pytest.raises(TypeError, match="pass freq_weights="):
            kind.build(data).fit(**{name: data.w})
    with pytest.raises(TypeError, match="Did you mean 'freq_weights'"):
        kind.build(data, freq_weight="w")


def test_a_hypothesis_may_space_a_term_in_any_way():
    results = build("x + I(x**2) + C(g, Treatment('b'))").fit()
    for given, name in (
        ("I(x**2) = 0", "I(x ** 2)"),
        ({"I( x**2 )": 0}, "I(x ** 2)"),
        ('C(g,Treatment("b"))[T.a] = 0', "C(g, Treatment('b'))[T.a]"),
    ):
        close(results.wald_test(given).pvalue, results.pvalues[name])


def test_editing_the_inputs_changes_no_later_fit():
    data = DATA.assign(site=np.where(DATA.index < 5, np.nan, DATA.index % 40))
    weights, chosen = np.ones(N), np.arange(N) > 0
    model = build("x", data, freq_weights=weights, subset=chosen)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    before = model.fit(**options)
    data.loc[:, "x"] *= 10
    data.loc[:50, "site"], weights[:50], chosen[:50] = 1.0, 3.0, False
    same_fit(model.fit(**options), before)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "np.where(smoker == 1, cigs, 0) + I(dose > 0.2) + region(zip)",
        "I(lab > 0) + I(age * age) + date.dt.hour + center(lab) + center(x)",
    ],
)
def test_the_rule_holds_on_dask(terms):
    actual = build(terms, dd.from_pandas(DATA, npartitions=3)).fit()
    expected = build(terms).fit()
    same_fit(actual, expected)
    close(actual.predict(DATA), expected.predict(DATA))
