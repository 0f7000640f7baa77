import pickle
import subprocess
import sys

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import logisticdisc as ld
from logisticdisc.sklearn import Classifier
from tests.postfit.prediction.fits import GRADES, clinic


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.SeparationWarning")
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.InputWarning")
def test_scikit_learns_own_checks():
    state = np.random.get_state()  # noqa: NPY002
    found = check_estimator(Classifier(), on_skip=None, on_fail=None)
    np.random.set_state(state)  # noqa: NPY002  (the checks draw from it)
    failed = {c["check_name"]: c["exception"] for c in found if c["status"] == "failed"}
    assert not failed
    assert sum(c["status"] == "passed" for c in found) > 50


@pytest.mark.parametrize("response", ["ill", "grade"])
def test_it_is_unpenalised_logistic_regression(response):
    data = clinic(60)
    x, y = data[["x", "z"]], data[response]
    peer = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    peer.fit(x, y, data.n)
    for rows in (x, x.to_numpy()):
        ours = pickle.loads(pickle.dumps(Classifier().fit(rows, y, data.n)))
        assert ours.classes_.tolist() == peer.classes_.tolist()
        np.testing.assert_allclose(
            ours.predict_proba(rows), peer.predict_proba(x), 1e-6
        )
        assert ours.predict(rows).tolist() == peer.predict(x).tolist()


@pytest.mark.parametrize("model", [ld.OrdinalLogit, ld.GaussianDiscriminant])
@pytest.mark.parametrize(
    ("columns", "formula", "terms"),
    [
        (["x", "z"], None, "x + z"),
        (["x", "site"], None, "x + site"),
        (["x", "site", "z"], "np.exp(x) + site", "np.exp(x) + site"),
    ],
)
@pytest.mark.slow
def test_it_is_the_fit_with_its_classes_sorted(model, columns, formula, terms):
    data = clinic().set_axis([7] * 36)
    ours = Classifier(model, formula).fit(data[columns], data.grade)
    own = model.from_formula(f"grade ~ {terms}", data).fit()
    assert ours.results_.classes == GRADES
    found = ours.predict_proba(data[columns])
    np.testing.assert_allclose(found, own.predict(data)[sorted(GRADES)])


@pytest.mark.slow
def test_model_selection_on_two_processes():
    data = clinic(120)
    x, y = data[["x", "z"]], data.ill
    ours, theirs = (
        cross_val_score(
            make_pipeline(StandardScaler(), last), x, y, scoring="roc_auc", n_jobs=2
        )
        for last in (Classifier(), LogisticRegression(C=np.inf, tol=1e-10))
    )
    np.testing.assert_allclose(ours, theirs)
    grid = {"formula": ["z", "x"], "fit_options": [None, {"method": "firth"}]}
    search = GridSearchCV(Classifier(), grid, scoring="neg_log_loss", n_jobs=2).fit(
        x, y
    )
    assert search.best_estimator_.results_.params.index.tolist() == ["Intercept", "x"]
    get_reusable_executor().shutdown()  # joblib would keep its workers and their threads


def test_bad_input():
    data = clinic()
    x, y = data[["x", "site"]], data.ill
    for options, error, message in [
        ({"formula": "ill ~ x"}, ValueError, "right-hand side"),
        ({"model": "logit"}, TypeError, "model classes"),
        ({"options": {"prior": "equal"}}, TypeError, "prior"),
    ]:
        with pytest.raises(error, match=message):
            Classifier(**options).fit(x, y)
    gappy = x.assign(x=x.x.mask(x.x > 1))
    with pytest.raises(ValueError, match="missing"):
        Classifier().fit(gappy, y)
    with pytest.raises(ValueError, match="Impute"):
        Classifier().fit(x, y).predict(gappy)


@pytest.mark.slow
def test_scikit_learn_stays_optional():
    code = "import sys; sys.modules['sklearn'] = None; import logisticdisc; print(1)"
    code += "; import logisticdisc.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "1\n" and "logisticdisc[sklearn]" in done.stderr
