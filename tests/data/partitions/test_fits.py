"""Every way to fit gives on partitions what it gives in memory."""

import dask
import pytest
import statsmodels.formula.api as smf
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import logisticdisc as ld
from tests.data.partitions.studies import (
    MODELS,
    assert_close,
    assert_same_fit,
    awkward,
    build,
    frame_of,
    halves,
    pair,
    study,
)

LOGITS = ["binary", "separate", "ordinal"]


@pytest.mark.parametrize("name", MODELS)
def test_fit_on_threads(name):
    with dask.config.set(scheduler="threads"):
        assert_same_fit(build(name, awkward(study())).fit(), pair(name)[1])


def test_against_statsmodels_on_more_partitions_than_one_merge_takes():
    data = study().dropna()
    frame = frame_of([part for _, part in data.groupby(data["clinic"] % 9)])
    actual = ld.MixtureLogit.from_formula("ill ~ x + z", frame).fit()
    assert_same_fit(actual, smf.logit("ill ~ x + z", data).fit(disp=False))


@pytest.mark.parametrize(
    ("name", "options", "how"),
    [
        ("binary", {"sampling": "conditional"}, {"cov_type": "HC0"}),
        ("binary", {"offset": None}, {"method": "bfgs"}),
        ("separate", {"reference": "b"}, {"method": "firth"}),
        ("separate", {}, {"cov_type": "HC1"}),
        ("ordinal", {"link": "cloglog", "nonparallel": "adult"}, {"cov_type": "HC1"}),
        ("ordinal", {"sampling": "separate", "priors": [0.6, 0.3, 0.1]}, {}),
        ("gaussian", {"covariance": "unequal"}, {}),
    ],
)
@pytest.mark.slow
def test_options(name, options, how):
    data = study()
    actual, expected = (
        build(name, source, "z + adult", subset=None, **options).fit(**how)
        for source in (halves(data), data)
    )
    assert_same_fit(actual, expected)


@pytest.mark.parametrize("name", LOGITS)
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_clusters_that_span_partitions_and_have_missing_values(name):
    data = study()
    data["clinic"] = data["clinic"].map("clinic {}".format).mask(data["z"] > 2)
    actual, expected = (
        build(name, source, "x").fit(cov_type="cluster", cov_kwds={"groups": "clinic"})
        for source in (halves(data), data)
    )
    assert_same_fit(actual, expected)


@pytest.mark.parametrize("name", LOGITS)
def test_constraints_and_likelihood_ratios(name):
    constraint = "b:x = c:x" if name == "separate" else "x = -z"
    actual, expected = (fit.model.fit_constrained(constraint) for fit in pair(name))
    assert_same_fit(actual, expected)
    assert_close(actual.score_test().statistic, expected.score_test().statistic)
    lazy, eager = pair(name)
    assert_close(lazy.compare_lr_test(actual), eager.compare_lr_test(expected))


def test_comparing_two_formulas():
    data = study().dropna()
    full, less, bent, fewer = (
        build("binary", frame_of([rows]), terms).fit()
        for rows, terms in [
            (data, "x + z"),
            (data, "x"),
            (data, "I(x + z)"),
            (data[:-20], "x"),
        ]
    )
    expected = [build("binary", data, terms).fit() for terms in ("x + z", "x")]
    assert_close(full.compare_lr_test(less), expected[0].compare_lr_test(expected[1]))
    with pytest.raises(ValueError, match="are nested needs the rows in memory"):
        full.compare_lr_test(bent)
    with pytest.raises(ValueError, match="different rows"):
        full.compare_lr_test(fewer)


def test_profile_intervals():
    data = study()
    actual, expected = (
        ld.MixtureLogit.from_formula("ill ~ x - 1", source).fit()
        for source in (halves(data), data)
    )
    assert_close(actual.conf_int(method="profile"), expected.conf_int(method="profile"))


def test_recursion_and_arrays_of_groups_are_refused():
    model = pair("binary")[0].model
    with pytest.raises(ValueError, match="'recursive' needs the rows in memory"):
        model.fit("recursive")
    with pytest.raises(TypeError, match="groups must be the name of one of its"):
        model.fit(cov_type="cluster", cov_kwds={"groups": study()["clinic"]})


@pytest.mark.parametrize(
    ("name", "kind"),
    [("binary", "complete"), ("separate", "quasi"), ("ordinal", "quasi")],
)
@pytest.mark.slow
def test_separation_is_reported(name, kind):
    data = study()
    top = data["ill"] == 1 if name == "binary" else data["grade"] == "high"
    data["sign"] = 1.0 * (top if kind == "complete" else top & (data["w"] > 1))
    fits = []
    for source in (halves(data), data):
        with pytest.warns(PerfectSeparationWarning, match="sign' at .infinity"):
            fits.append(build(name, source, "z + sign", subset=None, offset=None).fit())
    actual, expected = fits
    assert actual.separation.kind == expected.separation.kind == kind
    assert "separation" in str(actual.summary())
    assert_close(actual.llf, expected.llf)
    assert_close(actual.bse, expected.bse)
    if kind == "quasi":
        assert_close(actual.separation.infinite, expected.separation.infinite)


def test_one_row_in_another_partition_undoes_separation():
    data = study().dropna().assign(ill=lambda data: 1 * (data["x"] > 0))
    odd = data[:1].assign(x=0.2, ill=0)
    frame = frame_of([data, odd])
    actual = ld.MixtureLogit.from_formula("ill ~ x", frame).fit()
    assert actual.separation.kind == "none"
    assert_same_fit(
        actual, ld.MixtureLogit.from_formula("ill ~ x", frame.compute()).fit()
    )
