"""Recursive estimation, and updating."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import logisticdisc as ld
from logisticdisc._fitting.solvers.recursion import absorb
from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import LINKS
from logisticdisc._parts.families.multinomial import Multinomial
from logisticdisc.exceptions import ConvergenceWarning, SeparationWarning
from tests.reference import frame
from tests.samples import MODELS, normal_classes, study

WCGS = frame("wcgs").dropna(subset="chol")
RISK = " ~ age + sbp + chol + cigarettes"
on_wcgs = pytest.mark.parametrize(
    ("model", "response"), [(ld.MixtureLogit, "chd"), (ld.OrdinalLogit, "grade")]
)


def distance(res, best):
    return ((res.params - best.params) / best.bse).abs().max()


def some_covariance(size):
    root = np.random.default_rng(0).normal(0, 0.1, (size, size))
    return root, root @ root.T


@pytest.mark.parametrize("y", [0, 1])
def test_one_binary_step_is_the_papers(y):
    b, x, (root, v) = (
        np.array([0.2, -0.5, 0.1]),
        np.array([1, 0.7, -2]),
        some_covariance(3),
    )
    p = 1 / (1 + np.exp(-x @ b))
    w = 1 / (p * (1 - p))
    c = 1 / (w + x @ v @ x)
    theta, root = absorb(
        Multinomial(2, 3, 0), b, root, Block(x[None], np.array([y])), 1.0
    )
    assert_allclose(root @ root.T, v - np.outer(v @ x, x @ v) * c)  # (5.4)
    assert_allclose(theta, b + v @ x * c * w * (y - p))  # (5.5)


@pytest.mark.parametrize("y", [0, 1, 2])
def test_one_three_grade_step_is_the_papers(y):
    b, x, (root, v) = (
        np.array([0.4, -0.3, -0.5, 1.0]),
        np.array([0.7, -2]),
        some_covariance(4),
    )
    design = np.array([[*-x, 1, 0], [*-x, 0, 1]])
    below = special.expit(design @ b)
    p = np.array([below[0], below[1] - below[0]])
    slopes = np.array([[1, 0], [-1, 1]]) @ (design * (below * (1 - below))[:, None])
    gain = (
        v
        @ slopes.T
        @ np.linalg.inv(np.diag(p) - np.outer(p, p) + slopes @ v @ slopes.T)
    )
    family = Cumulative(3, 2, 0, LINKS["logit"])
    theta, root = absorb(family, b, root, Block(x[None], np.array([y])), 1.0)
    assert_allclose(root @ root.T, v - gain @ slopes @ v)  # (6.10)
    assert_allclose(theta, b + gain @ (np.eye(3)[y, :2] - p))  # (6.11)


@on_wcgs
@pytest.mark.parametrize("by_outcome", [False, True])
@pytest.mark.slow
def test_two_passes_come_near_the_maximum(model, response, by_outcome):
    built = model.from_formula(
        response + RISK, WCGS.sort_values(response) if by_outcome else WCGS
    )
    res, best = built.fit("recursive"), built.fit()
    assert 0 < distance(res, best) < 0.1
    assert_allclose(res.bse, best.bse, rtol=0.02)
    assert f"{distance(res, best):.2g} standard errors from" in " ".join(
        str(res.summary()).split()
    )
    assert_allclose(res.recursive_params.iloc[-1], res.params)
    assert res.recursive_params.index[-1] == 2 * len(WCGS)
    assert len(res.recursive_params) <= 2002


def test_sorted_rows_left_unshuffled_are_reported():
    model = ld.MixtureLogit.from_formula("chd" + RISK, WCGS.sort_values("chd"))
    with pytest.warns(ConvergenceWarning, match="shuffle=True"):
        assert not model.fit("recursive", shuffle=False, passes=1).converged


@pytest.mark.parametrize(
    "kind", [kind for kind in MODELS if kind != "ordinal-separate"]
)
@pytest.mark.slow
def test_recursion_with_weights_and_offsets(kind):
    data, build = study(kind, n=200)
    model = build(freq_weights="w", offset="o")
    res = model.fit("recursive", seed=1)
    assert distance(res, model.fit()) < 0.2
    repeated = build(data=data.loc[data.index.repeat(data.w)], offset="o")
    assert_allclose(repeated.fit("recursive", seed=1).params, res.params)


@on_wcgs
def test_updating_half_with_the_rest_comes_near_one_fit(model, response):
    rows, half = WCGS.sample(frac=1, random_state=0), len(WCGS) // 2
    res = model.from_formula(response + RISK, rows[:half]).fit()
    for batch in np.array_split(np.arange(half, len(rows)), 10):
        res = res.update(rows.iloc[batch])
    best = model.from_formula(response + RISK, rows).fit()
    assert distance(res, best) < 0.2
    assert res.nobs == len(rows)
    assert "10 batches" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("kind", MODELS)
def test_an_update_maximises_the_new_likelihood_times_the_old_normal(kind):
    formula, new = (
        "y ~ cr(x, df=3, constraints='center') + g",
        study(kind, 1, 60)[0].query("y == 1"),
    )
    old = study(kind)[1](formula, freq_weights="w").fit()
    before, precision = old.params, np.linalg.inv(old.cov_params())
    old.remove_data()
    res = pickle.loads(pickle.dumps(old)).update(new)

    def loss(b):
        own = old.model.predict(b, new)[1]
        return (b - before) @ precision @ (b - before) / 2 - new.w @ np.log(own)

    for move in np.diag(1e-4 * res.bse):
        assert abs(loss(res.params + move) - loss(res.params - move)) < 1e-9
    assert (res.bse < old.bse).all()
    assert old.params.equals(before)
    assert res.priors.equals(old.priors)
    for name in ("llf", "aic", "llr", "resid_pearson"):
        with pytest.raises(ValueError, match="update"):
            getattr(res, name)
    assert res.update(new.iloc[0]).nobs == res.nobs + new.w.iloc[0]


def test_updating_with_doubtful_cases_is_unbiased_and_helps():
    rng, before, after, errors = np.random.default_rng(0), [], [], []
    truth = np.array([np.log(0.25) - 0.5, 1.0])
    for _ in range(300):
        old = ld.SeparateSampleLogit(
            *normal_classes(rng, [300, 300], [0, 1]), priors={1: 0.2}
        ).fit()
        y, x = normal_classes(rng, rng.multinomial(6000, [0.8, 0.2]), [0, 1])
        doubtful = np.abs(old.predict(x, which="linear")[:, 1]) < 1
        new = old.update((y[doubtful], x[doubtful]))
        before.append(old.params), after.append(new.params), errors.append(new.bse)
    spread = np.std(after, axis=0)
    assert (np.abs(np.mean(after, axis=0) - truth) < 3 * spread / np.sqrt(300)).all()
    assert (spread < np.std(before, axis=0)).all()
    assert_allclose(np.mean(errors, axis=0), spread, rtol=0.12)


def test_an_update_keeps_constraints():
    data, build = study("binary")
    res = build().fit_constrained("x = -2 * z").update(data.head(50))
    assert_allclose(res.params["x"], -2 * res.params["z"])


def test_what_cannot_be_updated():
    data, build = study("separate")
    with pytest.raises(ValueError, match="with_priors"):
        build(priors=None).fit().update(data)
    with pytest.raises(ValueError, match="robust"):
        build().fit(cov_type="HC0").update(data)
    with pytest.raises(ValueError, match="did not see"):
        build().fit().update(data.assign(y=2))
    with pytest.warns(SeparationWarning):
        res = build(data=data.assign(x=data.y + data.x / 10)).fit()
    with pytest.raises(ValueError, match="firth"):
        res.update(data)


def test_an_updated_summary_makes_no_claim_about_the_maximum():
    data, build = study("binary")
    text = str(build().fit("recursive").update(data.head(20)).summary())
    assert "recursive, then updated" in text and "from the maximum" not in text
    assert "before updating" in text


def test_shuffle_is_true_or_false():
    with pytest.raises(TypeError, match="True or False"):
        study("binary")[1]().fit("recursive", shuffle="no")


def test_a_fit_short_of_its_maximum_cannot_be_updated():
    data, build = study("binary")
    with pytest.warns(ConvergenceWarning):
        res = build().fit(maxiter=1)
    with pytest.raises(ValueError, match="needs a fit that converged"):
        res.update(data.head())
