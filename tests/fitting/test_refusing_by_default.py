"""Parts written outside the package get what they state, and nothing else.

Each follows docs/contributing.md, and none knows of any other part.
"""

from dataclasses import dataclass, replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats

import logisticdisc as ld
from logisticdisc._fitting.refit import refit
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families import FAMILIES, Family
from logisticdisc._parts.objectives import Likelihood, Objective
from logisticdisc._parts.penalties import PENALTIES, NonsmoothPenalty
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling import Sampling
from tests.samples import cohort, derivative
from tests.storage.fits import loaded, saved

DATA = cohort(0, 400)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    """Register the toys for one test, so that no other test meets them."""
    for registry, part in (PENALTIES, Lasso), (FAMILIES, LogLink):
        monkeypatch.setattr(registry, "_parts", dict(registry))
        registry.register(part)


# A penalty that is not smooth


@dataclass(frozen=True)
class Lasso(NonsmoothPenalty):
    """Subtracts ``strength`` times the sum of the slopes' absolute values."""

    strength: float = 12.0
    is_slope: np.ndarray | None = None

    name = "lasso"
    description = "the lasso"
    properties = frozenset({Property.FINITE_ESTIMATES})

    def prepared(self, model, rows, stratum_indicators):
        assert model.basis.matrix is None  # so theta holds the user's parameters
        intercepts = model.family.intercepts(model.basis.constant).toarray()
        return replace(self, is_slope=~intercepts.any(axis=1))

    def amount(self, family, theta):
        return self.strength * np.abs(theta[self.is_slope]).sum()

    def proximal(self, family, theta, step):
        cut = step * self.strength * self.is_slope
        return np.sign(theta) * np.maximum(np.abs(theta) - cut, 0.0)


def lasso(**options):
    return ld.MixtureLogit.from_formula("y ~ x + o + g", DATA, **options).fit("lasso")


def test_the_lasso_equals_statsmodels_and_its_zeros_are_exact():
    res = lasso()
    model = smf.logit("y ~ x + o + g", DATA)
    alpha = np.where(np.array(model.exog_names) == "Intercept", 0.0, 12.0)
    expected = model.fit_regularized(alpha=alpha, acc=1e-13, disp=0).params
    assert res.converged
    assert_allclose(res.params, expected[res.params.index], atol=1e-5)
    assert 0 < (res.params == 0).sum() == (expected == 0).sum() < len(expected) - 1


def test_a_survey_refuses_the_lasso():
    with pytest.raises(ValueError, match="method='lasso' is not valid for a survey"):
        lasso(sampling=ld.SurveyDesign("w"))


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.aic,
        lambda res: res.llr,
        lambda res: res.lr_test_terms(),
        lambda res: res.conf_int(method="profile"),
        lambda res: res.goodness_of_fit(),
        lambda res: res.update(DATA),
        lambda res: res.get_margeff(),
        lambda res: res.standardize("g"),
        lambda res: res.model.fit("lasso", cov_type="HC0"),
    ],
)
def test_the_lasso_is_refused_what_it_does_not_state(call):
    with pytest.raises(ValueError, match="the penalty 'lasso' does not give"):
        call(lasso())


def test_the_lasso_is_refused_constraints_and_other_objectives():
    with pytest.raises(ValueError, match="cannot hold constraints"):
        lasso().model.fit_constrained("x = o", "lasso")
    model = ld.OrdinalLogit.from_formula(
        "y ~ x", cohort(0, 200, 3, graded=True), sampling="separate", priors="equal"
    )
    with pytest.raises(ValueError, match="under separate sampling"):
        model.fit("lasso")


def test_the_lasso_has_no_standard_errors_and_is_saved():
    res = lasso()
    assert res.bse.isna().all()
    assert "Std. errors: none" in str(res.summary())
    assert str(loaded(saved(res, True)).summary()) == str(res.summary())


def test_a_refit_keeps_the_lasso():
    again = refit(lasso()._fit, DATA.w.to_numpy(float))
    assert_allclose(again.estimate.params, lasso(freq_weights="w").params, atol=1e-7)
    assert lasso().validate(3, progress=False).attrs["failed"] == 0


# A family whose ratios are not odds ratios


class LogLink(Family):
    """``log P(1) = a + x'b``, so that ``exp(b)`` is a risk ratio."""

    name = "log"
    properties = frozenset(
        {Property.LINEAR_PREDICTORS, Property.IDENTIFIED_WITHOUT_SLOPES}
    )

    def __init__(self, p):
        self.k = 2
        self.columns = np.append(np.arange(p), -1)

    @classmethod
    def of(cls, k, design, options):
        assert k == 2
        return cls(len(design.names))

    def names(self, classes, columns):
        return [*columns, "Intercept"]

    def start(self, counts, stats, basis):
        return np.append(np.zeros(self.size - 1), np.log(counts[1] / counts.sum()))

    def log_probabilities(self, theta, x, offset):
        log_risks = _with_ones(x) @ theta + (0.0 if offset is None else offset)
        with np.errstate(invalid="ignore"):
            return np.column_stack([np.log(-np.expm1(log_risks)), log_risks])

    def jacobian(self, theta, x, offset):
        log_odds = np.diff(self.log_probabilities(theta, x, offset))
        return np.stack([-np.exp(log_odds) * _with_ones(x), _with_ones(x)], axis=1)

    def inequalities(self, theta, block):
        rows = _with_ones(block.x)  # no risk may rise, and no event's may fall
        return sparse.csr_array(np.vstack([-rows, rows[block.y == 1]]))


def _with_ones(x):
    return np.column_stack([x, np.ones(len(x))])


def log_binomial():
    return ld.OrdinalLogit.from_formula("y ~ o + g", DATA, family="log").fit()


def test_the_log_link_equals_statsmodels():
    family = sm.families.Binomial(sm.families.links.Log())
    with pytest.warns(sm.tools.sm_exceptions.DomainWarning):
        expected = smf.glm("y ~ o + g", DATA, family=family).fit(method="newton")
    res = log_binomial()
    assert_allclose(res.params, expected.params[res.params.index], 1e-6)
    assert_allclose(res.bse, expected.bse[res.params.index], 1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.odds_ratios(),
        lambda res: res.table(),
        lambda res: res.contrast("g"),
        lambda res: res.plot_odds_ratios(),
        lambda res: res.plot_contrast("o"),
        lambda res: ld.pool([res, res]).table(),
        lambda res: ld.pool([res, res]).odds_ratios(),
    ],
)
def test_the_log_link_is_refused_odds_ratios(call):
    with pytest.raises(ValueError, match="the family 'log' does not give"):
        call(log_binomial())
    plt.close("all")


def test_nothing_that_the_log_link_prints_speaks_of_odds():
    res = log_binomial()
    printed = [res.summary(), res.summary2(), res.standardize("g"), res.get_margeff()]
    printed += [res.t_test_pairwise("g"), ld.pool([res, res]).summary()]
    for text in map(str, printed):
        assert "OR" not in text and "odds" not in text.lower()


def test_the_log_link_has_no_attributable_fraction_by_odds_ratios():
    model = ld.OrdinalLogit.from_formula("y ~ g", DATA, family="log")
    fraction = model.fit().attributable_fraction({"g": "a"})["estimate"].iloc[-1]
    assert_allclose(fraction, 1 - DATA.y[DATA.g == "a"].mean() / DATA.y.mean())


# A design that says nothing of resampling


@dataclass(frozen=True)
class Register(Sampling):
    """Everyone in a register, of whom the design says only that they give risks."""

    name = "register"
    properties = frozenset(
        {
            Property.PROSPECTIVE_FIT,
            Property.TRUE_LIKELIHOOD,
            Property.RISKS,
            Property.POPULATION_WEIGHTS,
        }
    )

    def describe(self, model):
        return [("Sampling", "a register")]


def register(design=None):
    return ld.MixtureLogit.from_formula("y ~ x", DATA, sampling=design or Register())


def test_a_design_gets_what_it_states():
    res, expected = register().fit(), smf.logit("y ~ x", DATA).fit(disp=0)
    assert_allclose(res.bse, expected.bse, 1e-7)
    assert_allclose(res.predict(DATA)[1], expected.predict(), 1e-7)
    assert "a register" in str(res.summary())


@pytest.mark.parametrize(
    ("call", "lacking"),
    [
        (lambda res: res.validate(2), "units to resample"),
        (lambda res: res.error_rates("cv"), "units to resample"),
        (lambda res: res.error_rates("loo"), "units to resample"),
        (lambda res: res.error_rates("bootstrap"), "units to resample"),
        (lambda res: res.goodness_of_fit(), "independent rows"),
        (lambda res: res.get_influence(), "independent rows"),
        (lambda res: res.with_priors("equal"), "standard errors under other priors"),
        (lambda res: res.predict(priors="equal"), "one set of class proportions"),
        (lambda res: res.model.fit(cov_type="HC0"), "drawn independently"),
        (lambda res: res.model.fit_constrained("Intercept = 0"), "for the intercepts"),
        (ld.SmoothMixture, "one simple random sample"),
    ],
)
def test_a_design_is_refused_what_it_does_not_state(call, lacking):
    refusal = f"{lacking}.*the sampling design 'register' does not give"
    with pytest.raises(ValueError, match=refusal):
        call(register().fit())


def test_a_design_with_no_risks_is_not_taken_for_a_case_control_study():
    class NoRisks(Register):
        properties = frozenset({Property.PROSPECTIVE_FIT, Property.TRUE_LIKELIHOOD})

    with pytest.raises(ValueError, match="in a case-control study"):
        register(NoRisks()).fit().attributable_fraction({"x": 0})


def test_a_design_that_states_nothing_is_not_fitted():
    class Silent(Register):
        properties = ()

    with pytest.raises(ValueError, match="does not say how its rows may be fitted"):
        register(Silent())


# An objective with a block of parameters of its own


@dataclass(frozen=True)
class Missed(Objective):
    """Each event is recorded only with an unknown chance, the sensitivity."""

    name = "missed events"
    properties = frozenset({Property.LOG_LIKELIHOOD})

    @property
    def added_blocks(self):
        return {"recording": ["logit(sensitivity)"]}

    def likelihood(self, ordinary, sampling, multipliers):
        return ordinary.converted(MissedLikelihood)


class MissedLikelihood(Likelihood):
    def on_block(self, theta):
        return partial(_evaluate_missed, self.layout, theta)


def _evaluate_missed(layout, theta, block):
    def value(point):
        logs = layout.family.log_probabilities(layout.of_family(point), block.x, None)
        recorded = special.expit(point[-1]) * np.exp(logs[:, 1])
        return block.counts() @ stats.bernoulli.logpmf(block.y, recorded)

    score = partial(derivative, value, steps=1e-4)
    return Evaluation(value(theta), score(theta), -derivative(score, theta, 1e-4))


def test_an_objective_adds_a_block_of_parameters():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    y = rng.binomial(1, 0.7 * special.expit(0.5 + 3 * x))
    ordinary = ld.MixtureLogit.from_formula("y ~ x", {"y": y, "x": x})
    problem = replace(ordinary._problem, chosen_objective=Missed())
    res = ordinary._with_problem(problem).fit(tol=1e-6)

    def loglike(params):
        a, b, sensitivity = params
        recorded = special.expit(sensitivity) * special.expit(a + b * x)
        return stats.bernoulli.logpmf(y, recorded).sum()

    def maximum(function, start):
        options = {"xatol": 1e-8, "fatol": 1e-10}
        return optimize.minimize(
            lambda at: -function(at), start, method="Nelder-Mead", options=options
        )

    expected = maximum(loglike, [0.5, 3, 1])
    assert res.params.index.tolist() == ["Intercept", "x", "logit(sensitivity)"]
    assert_allclose(res.params, expected.x, 1e-5)
    assert "Recording" in str(res.summary())
    upper = res.conf_int(method="profile").loc["logit(sensitivity)", 1]
    profile = maximum(lambda slopes: loglike([*slopes, upper]), [0.5, 3])
    assert_allclose(2 * (profile.fun - expected.fun), stats.chi2.isf(0.05, 1), 1e-4)
    for call in res.predict, res.odds_ratios, partial(res.model.fit, "firth"):
        with pytest.raises(ValueError, match="the objective 'missed events' does not"):
            call()


def test_an_objective_that_states_nothing_has_no_model_based_errors():
    class Silent(Missed):
        properties = ()

    ordinary = ld.MixtureLogit.from_formula("y ~ x", DATA)
    problem = replace(ordinary._problem, chosen_objective=Silent())
    with pytest.raises(ValueError, match="needs an objective that is a log-likelihood"):
        ordinary._with_problem(problem).fit()
