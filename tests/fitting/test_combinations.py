"""Under every combination of the parts, a method is right or is refused centrally."""

import itertools
import typing
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.metrics import roc_auc_score

import logisticdisc as ld
from logisticdisc._fitting.features import Feature
from logisticdisc._parts.covariance import COVARIANCES
from logisticdisc._parts.penalties import PENALTIES
from tests.fitting.combinations import (
    FAMILY_NAMES,
    PENALTY_OPTIONS,
    RIDGE,
    STUDIES,
    fit_options,
    study,
)
from tests.samples import derivative
from tests.storage.fits import loaded, saved

# The two-phase counts differ between the strata, which a smaller model cannot explain.
pytestmark = pytest.mark.filterwarnings("ignore:The strata seem to affect the risk")

CHECKS = []


def checks(members, when=lambda res: True):
    """Say which public members a check is for. A costly one runs only ``when`` it says."""
    return lambda check: CHECKS.append((members.split(), when, check))


def is_plain(res):
    return res.cov_type in ("nonrobust", "linearized")


def is_unpenalised(res):
    return res._fit.penalty.name == "none"


def slope(res):
    """The name of the last parameter that multiplies x."""
    return [name for name in res.params.index if name.split(":")[-1] == "x"][-1]


def delta(res, func):
    """The standard errors of a function of the parameters."""
    slopes = derivative(func, res.params, 1e-5)
    return np.sqrt(np.einsum("...p,pq,...q", slopes, res.cov_params(), slopes))


@checks("params converged mle_retvals mle_settings separation ridge model", is_plain)
def the_estimate_is_stationary(s, res, options):
    def penalty(params):
        if res._fit.penalty.name == "firth":
            if s.family == "continuation":  # by the binary logits that it is made of
                raise Unchecked
            return np.linalg.slogdet(-res.model.hessian(params))[1] / 2
        total, terms = 0.0, {"x": s.data.x, "z": s.data.z}
        if s.family == "location-scale":
            terms["o"] = s.data.o
        if s.is_ordinal and s.design.terms:  # where a stratum's term is a slope
            terms["h[T.south]"] = s.data.h == "south"
        for name, column in terms.items():
            b = params[[at.split(":")[-1] == name for at in res.params.index]]
            if s.family == "stereotype":
                b = b * np.append(params[res.params.index.str.startswith("score")], 1)
            pairs = np.square(np.subtract.outer(*[np.append(b, 0)] * 2)).sum() / 2
            total += column.var() * pairs * 2 / (len(b) + 1)
        return -res.ridge / 2 * total

    assert (
        res.converged and res.mle_retvals["converged"] and res.separation.kind == "none"
    )
    assert res.mle_settings["cov_type"] == res.cov_type
    assert res.ridge == RIDGE * ("ridge" in options)
    point, size = s.point(res), len(res.params)
    slopes = derivative(s.objective, point, 1e-5)
    slopes[:size] += derivative(penalty, point[:size], 1e-4)
    held = res._fit.multipliers is None and not is_unpenalised(res)
    assert_allclose(slopes[: size if held else None], 0, atol=2e-5)


@checks("cov_params cov_type", is_unpenalised)
def the_covariance_is_its_formula(s, res, options):
    expected = s.covariance(res.cov_type)
    if expected is None:  # other priors leave a cohort's slopes as they were
        assert_allclose(res.bse[slope(res)], s.model().fit(**options).bse[slope(res)])
    else:
        sizes = np.outer(res.bse, res.bse)
        assert_allclose(res.cov_params() / sizes, expected / sizes, atol=3e-4)


@checks("cov_params_uncorrected")
def fixed_totals_only_take_variance_away(s, res, options):
    plain = np.diag(res.cov_params_uncorrected)
    if s.population is None:
        assert_allclose(plain, res.bse**2)
    elif res.cov_type == "nonrobust" and s.label != "two-phase":
        assert (res.bse**2 <= plain * (1 + 1e-9)).all()


@checks(
    "bse tvalues pvalues conf_int use_t df_resid normalized_cov_params scale t_test "
    "wald_test f_test wald_test_terms summary summary2 nobs classes initialize"
)
def wald_inference_follows_from_the_covariance(s, res, options):
    law = stats.t(res.df_resid) if res.use_t else stats.norm()
    errors, name = np.sqrt(np.diag(res.normalized_cov_params)) * res.scale, slope(res)
    assert (res.nobs, res.classes) == (len(s.data), list(range(s.k)))
    assert res.use_t == (res.cov_type in ("jackknife", "linearized"))
    assert_allclose(res.tvalues, res.params / errors)
    assert_allclose(res.pvalues, 2 * law.sf(np.abs(res.params / errors)))
    assert_allclose(res.conf_int(0.1)[1], res.params + law.isf(0.05) * errors)
    for test in res.t_test({name: 0}), res.wald_test({name: 0}):
        assert_allclose(test.pvalue, res.pvalues[name], 1e-7)
    assert_allclose(res.f_test({name: 0}).statistic, res.tvalues[name] ** 2)
    own = [at for at in res.params.index if at.split(":")[-1] == "z"]
    joint = res.wald_test(dict.fromkeys(own, 0)).pvalue
    assert_allclose(res.wald_test_terms().table.loc["z", "pvalue"], joint)
    assert f"{res.params[name]:.4f}" in str(res.summary())
    assert_allclose(res.summary2().tables[1]["Coef."], res.params)


@checks("save load remove_data")
def a_saved_fit_is_the_same(s, res, options):
    for again in (loaded(saved(res, remove_data)) for remove_data in (False, True)):
        assert str(again.summary()) == str(res.summary())
        assert_allclose(*(r.predict(s.data, which="linear") for r in (again, res)))


@checks("llf llnull llr llr_pvalue prsquared df_model aic bic", is_plain)
def the_likelihoods_agree(s, res, options):
    if is_unpenalised(res):
        assert_allclose(res.llf, res.model.loglike(res.params), 1e-9)
    free = len(res.params) - res._fit.penalty.lost_df
    assert_allclose([res.aic, res.bic], np.array([2, np.log(180)]) * free - 2 * res.llf)
    if is_unpenalised(res) and not (s.is_matched or res._fit.refusal("all slopes")):
        null = s.fit(options, s.model("1"))
        assert_allclose(
            [res.llnull, res.llr], [null.llf, 2 * (res.llf - null.llf)], 1e-7
        )
        assert res.df_model == len(res.params) - len(null.params) or s.design.terms


@checks("lr_test_terms compare_lr_test score_test")
def a_likelihood_ratio_compares_two_maxima(s, res, options):
    statistic = res.lr_test_terms().loc["z", "statistic"]
    own = [at for at in res.params.index if at.split(":")[-1] == "z"]
    held = res.model.fit_constrained(dict.fromkeys(own, 0), **options)
    assert_allclose(res.compare_lr_test(held)[0], statistic, 1e-6)
    assert_allclose(held.score_test().statistic, statistic, 0.35)
    if is_unpenalised(res):
        gain = s.objective(s.maximum[0]) - s.objective(s.point(held))
        assert_allclose(statistic, 2 * gain, 1e-6)


@checks("conf_int")
def a_profile_limit_costs_the_critical_value(s, res, options):
    limit = res.conf_int(method="profile").loc[slope(res), 1]
    held = res.model.fit_constrained({slope(res): limit}, **options)
    drop = res._fit.max_objective - held._fit.max_objective
    assert_allclose(2 * drop, stats.chi2.isf(0.05, 1), 1e-6)


@checks("odds_ratios contrast table coefficients t_test_pairwise")
def odds_ratios_are_the_slopes(s, res, options):
    ratio, name = np.exp(res.params[slope(res)]), slope(res)
    assert_allclose(res.coefficients.loc["x"].iloc[-1], res.params[name])
    assert_allclose(
        res.odds_ratios().loc[name, "upper"], np.exp(res.conf_int()[1][name])
    )
    assert_allclose(res.contrast("x", [1, 3])["odds_ratio"].iloc[-1], ratio**2)
    assert not res.odds_ratios().index.str.contains("h\\[").any() or s.is_ordinal
    assert f"{ratio:.2f}" in res.table().to_string() or ratio > 10


@checks("predict fittedvalues get_prediction")
def predictions_have_the_errors_of_the_delta_method(s, res, options):
    few = s.data[:3]
    assert_allclose(res.predict(few), s.risks(res.params, few), 1e-9)
    assert_allclose(res.fittedvalues[:3], res.predict(few))
    assert_allclose(
        res.get_prediction(few).se, delta(res, lambda b: s.risks(b, few)), 1e-5
    )


@checks("predict priors", is_plain)
def other_priors_follow_bayes_rule(s, res, options):
    moved = res.predict(s.data, priors="equal")
    tilted = s.risks(res.params) / res.priors.to_numpy()
    assert_allclose(moved, tilted / tilted.sum(axis=1, keepdims=True), 1e-8)


@checks("with_priors")
def with_priors_moves_the_intercepts_alone(s, res, options):
    moved = res.with_priors("equal")
    assert_allclose(moved.bse[slope(res)], res.bse[slope(res)], 0.02)
    if not s.design.terms:
        assert_allclose(moved.predict(), res.predict(priors="equal"), 1e-8)


@checks("allocate pred_table allocation_table error_rates roc performance", is_plain)
def a_rule_is_judged_in_its_population(s, res, options):
    chosen, y = res.allocate(s.data), s.data.y
    risks = s.risks(res.params)
    assert (chosen == risks.argmax(axis=1)).all()
    if s.label != "survey":
        assert np.trace(res.pred_table()) == (chosen == y).sum()
        assert res.allocation_table()["wrong"].sum() == (chosen != y).sum()
    assert_allclose(res.error_rates()["overall"], s.weights @ (chosen != y))
    auc = roc_auc_score(y == 1, risks[:, 1], sample_weight=s.weights)
    found = res.performance(event=1)["estimate"]
    assert_allclose([res.roc(event=1).auc, found["auc"]], auc)
    assert_allclose(found["brier"], s.weights @ np.square(risks[:, 1] - (y == 1)))


@checks("validate error_rates")
def resampling_refits_the_same_kind_of_model(s, res, options):
    found = res.validate(2, event=1)
    assert_allclose(found["apparent"], res.performance(event=1)["estimate"], atol=1e-7)
    assert np.abs(found.loc[["auc", "brier"], "optimism"]).max() < 0.2
    held_out, apparent = res.error_rates("cv", folds=2), res.error_rates()
    assert held_out.attrs["failed"] == 0
    assert abs(held_out["overall"] - apparent["overall"]) < 0.15


@checks("standardize get_margeff")
def averages_are_over_the_population(s, res, options):
    def average(**changes):
        return s.weights @ s.risks(res.params, s.data.assign(**changes))

    found = res.standardize("x", [0.0, 1.0]).risks
    assert_allclose(found["estimate"].iloc[-2:], [average(x=v)[-1] for v in (0.0, 1.0)])
    assert (found["se"] > 0).all()
    step = (average(x=s.data.x + 1e-5) - average(x=s.data.x - 1e-5)) / 2e-5
    assert_allclose(res.get_margeff().margeff.loc["x"], step, 1e-5, 1e-9)


@checks("get_margeff", is_plain)
def an_effect_at_the_means_is_at_those_of_the_population(s, res, options):
    columns = ["x", "z", "o"]
    point = s.data[:1].assign(**s.weights @ s.data[columns])
    found = res.get_margeff("mean", "eydx", {"h": "north"} if s.design.terms else None)

    def slope_of_logs(params):
        above, below = (
            s.risks(params, point.assign(x=point.x + step, h="north"))[0]
            for step in (1e-3, -1e-3)
        )
        return np.log(above / below) / 2e-3

    assert_allclose(found.margeff.loc["x"], slope_of_logs(res.params), 1e-5, 1e-7)
    assert_allclose(found.margeff_se.loc["x"], delta(res, slope_of_logs), 1e-4)


@checks("attributable_fraction", is_plain)
def an_attributable_fraction_compares_two_averages(s, res, options):
    found = res.attributable_fraction({"x": -1.0})["estimate"].iloc[-1]
    if s.is_matched:
        cases = s.data[s.data.y == s.k - 1]
        expected = np.exp(res.params[slope(res)] * (-1 - cases.x)).mean()
    else:
        risks = [s.risks(res.params, d)[:, -1] for d in (s.data.assign(x=-1.0), s.data)]
        expected = s.weights @ risks[0] / (s.weights @ risks[1])
    assert_allclose(1 - found, expected, 0.1)


@checks("resid_response resid_pearson resid_dev get_influence anova_table", is_plain)
def residuals_are_of_the_rows_as_sampled(s, res, options):
    residuals = np.reshape(np.asarray(res.resid_response), (180, -1))
    own = 1 - np.abs(residuals).max(axis=1)
    if is_unpenalised(res):
        if not s.is_matched:
            assert_allclose(
                residuals, s.residuals(res)[:, -residuals.shape[1] :], 0, 1e-7
            )
        assert_allclose(
            res.get_influence().hat_matrix_diag.sum(), len(res.params), 1e-6
        )
    assert_allclose(res.resid_dev**2, -2 * np.log(own), 1e-7)
    assert (np.sign(res.resid_pearson) == np.sign(res.resid_response)).all(axis=None)
    assert_allclose(res.anova_table().loc["error", "sum_sq"], (1 / own - 1).sum(), 1e-7)


@checks("deviance pearson_chi2 resid_deviance", is_plain)
def the_statistics_sum_the_squared_residuals(s, res, options):
    assert res.deviance == -2 * res.llf
    squares = np.square(res.resid_deviance)
    assert_allclose(res.pearson_chi2, np.expm1(squares / 2).sum())
    if res._fit.multipliers is None:
        assert_allclose(res.deviance, squares.sum())


@checks("goodness_of_fit", is_plain)
def a_model_that_is_nearly_true_is_not_rejected(s, res, options):
    [found] = res.goodness_of_fit().itertuples()
    assert_allclose(found.pvalue, special.chdtrc(found.df, found.statistic))
    assert found.pvalue > 1e-4


@checks("update")
def an_update_weighs_new_rows_against_the_old_fit(s, res, options):
    if s.label == "frequency matched":  # whose priors describe no population
        raise Unchecked
    new, moved = s.data[:12], res.update(s.data[:12]).params

    def loglike(params):
        return np.log(s.risks(params, new)[np.arange(12), new.y]).sum()

    step = res.cov_params() @ derivative(loglike, moved, 1e-5)
    assert_allclose(moved - res.params, step, atol=1e-6)


@checks("estimate_priors", is_plain)
def estimated_priors_are_the_mean_of_their_own_posteriors(s, res, options):
    found = res.estimate_priors(s.data)["estimate"]
    if found.min() > 1e-6:
        assert_allclose(res.predict(s.data, priors=found).mean(), found, 1e-5)


for name, arguments in {
    "plot_odds_ratios": (),
    "plot_contrast": ("x",),
    "plot_probabilities": ("x",),
    "plot_influence": (),
    "plot_scores": (),
    "plot_roc": (),
    "plot_calibration": (),
    "plot_decision_curve": (),
}.items():

    @checks(name, lambda res: is_plain(res) and is_unpenalised(res))
    def a_plot_has_finite_marks(s, res, options, name=name, arguments=arguments):
        event = {"event": 1} if name == "plot_decision_curve" else {}
        ax = getattr(res, name)(*arguments, **event).axes[0]
        assert np.isfinite(ax.dataLim.extents).all()
        plt.close("all")


@checks("recursive_params plot_recursive", lambda r: is_plain(r) and is_unpenalised(r))
def the_recursion_ends_near_the_maximum(s, res, options):
    with warnings.catch_warnings(
        action="ignore", category=ld.exceptions.ConvergenceWarning
    ):
        found = s.fit(options | {"method": "recursive", "passes": 3})
    assert_allclose((found.recursive_params.iloc[-1] - res.params) / res.bse, 0, atol=1)


class Unchecked(Exception):
    """A check has no independent route for this combination."""


def is_central(error, problem, *parts):
    reasons = [problem.refusal(feature, *parts) for feature in typing.get_args(Feature)]
    for kind in (*PENALTIES.values(), *COVARIANCES.values()):
        reasons.append(problem.refusal_of(kind(), *parts))
    return str(error).endswith(tuple(filter(None, reasons)))


# Between them these have every family, every design and every penalty.
QUICK = {
    ("binary", "mixture", "none"),
    ("binary", "matched", "firth"),
    ("binary", "survey", "ridge"),
    ("binary", "known fractions", "ridge"),
    ("binary", "frequency matched", "firth"),
    ("multinomial", "mixture at priors", "ridge"),
    ("multinomial", "matched", "none"),
    ("cumulative", "survey", "none"),
    ("cumulative", "two-phase", "firth"),
    ("adjacent", "case-control", "firth"),
    ("continuation", "conditional", "ridge"),
    ("stereotype", "survey", "none"),
    ("location-scale", "mixture", "ridge"),
    ("equal steps", "conditional", "ridge"),
}


def combinations():
    """Every family under every design and penalty. MatchedLogit takes no family."""
    for case in itertools.product(FAMILY_NAMES, STUDIES, PENALTY_OPTIONS):
        family, label, _ = case
        if not (STUDIES[label].name == "matched" and study(family, label).is_ordinal):
            yield pytest.param(*case, marks=() if case in QUICK else pytest.mark.slow)


@pytest.mark.filterwarnings("ignore:The estimates are shrunk on purpose")
@pytest.mark.parametrize(("family", "label", "penalty"), list(combinations()))
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_each_method_is_right_or_is_refused(family, label, penalty):
    s, faults = study(family, label), []
    try:
        model = s.model()
    except ValueError as error:
        assert "'known fractions' needs intercepts" in str(error)
        return
    for cov_type in COVARIANCES:
        if cov_type == "linearized":  # which is a survey's default
            continue
        options = fit_options(penalty, cov_type)
        try:
            res = s.fit(options, model)
        except ValueError as error:
            assert is_central(error, model._problem), error
            continue
        for _, when, check in CHECKS:
            try:
                if when(res):
                    check(s, res, options)
            except Unchecked:
                continue
            except Exception as error:
                fit = res._fit
                if not is_central(error, fit.problem, fit.penalty, fit.cov_estimator):
                    faults.append(f"{cov_type}, {check.__name__}: {error!r}")
    assert not faults, "\n".join(faults)


def test_every_public_member_has_a_check():
    checked = {name for names, _, _ in CHECKS for name in names}
    public = {name for name in dir(ld.logistic.LogisticResults) if name[0] != "_"}
    assert public <= checked
