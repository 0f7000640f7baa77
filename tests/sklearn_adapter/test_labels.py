"""Inside a meta-estimator that recodes y, the model is the one that was asked for."""

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from logisticdisc.sklearn import Classifier
from tests.postfit.prediction.fits import clinic

DATA = clinic(120)
DATA = DATA.assign(
    spss=np.where(DATA.ill == "yes", 1, 2),
    event=(DATA.ill == "yes").astype(int),
    grade=DATA.grade.cat.rename_categories(["none", "mild", "severe"]),
)
ORDER = ["none", "mild", "severe"]
X = DATA[["x", "z"]]


def separate(classes=None, **options):
    return Classifier(ld.SeparateSampleLogit, options=options, classes=classes)


# Each gives the probabilities of a fit to all the rows, but through codes.
RECODERS = {
    "cross_val_predict": lambda rule, y: cross_val_predict(
        rule, X, y, cv=[(X.index[1:], X.index[:1]), (X.index, X.index[1:])],
        method="predict_proba",
    )[1:],
    "voting": lambda rule, y: (
        VotingClassifier([("a", rule)], voting="soft").fit(X, y).predict_proba(X)[1:]
    ),
    "stacking": lambda rule, y: (
        StackingClassifier([("a", rule)], Classifier(), cv=2).fit(X, y).estimators_[0]
    ).predict_proba(X)[1:],
    "bagging": lambda rule, y: (
        BaggingClassifier(rule, 1, bootstrap=False, random_state=0).fit(X, y)
    ).predict_proba(X)[1:],
    "nested": lambda rule, y: (
        VotingClassifier(
            [("a", GridSearchCV(make_pipeline(StandardScaler(), rule), {}, cv=2))],
            voting="soft",
        ).fit(X, y)
    ).predict_proba(X)[1:],
}  # fmt: skip
recoders = pytest.mark.parametrize(
    "through",
    [
        pytest.param(call, id=name, marks=[] if name == "voting" else pytest.mark.slow)
        for name, call in RECODERS.items()
    ],
)


def direct(model, response, **options):
    res = model.from_formula(f"{response} ~ x + z", DATA, **options).fit()
    return res.predict(DATA)[sorted(res.classes)].to_numpy()[1:]


@recoders
def test_priors_go_to_the_class_that_they_name(through):
    with pytest.warns(InputWarning, match=r"priors cannot be matched.*classes="):
        through(separate(priors={1: 0.01}), DATA.spss)
    found = through(separate([1, 2], priors={1: 0.01}), DATA.spss)
    assert_allclose(
        found, direct(ld.SeparateSampleLogit, "spss", priors={1: 0.01}), 1e-6
    )


@recoders
def test_grades_keep_their_order(through):
    with pytest.warns(InputWarning, match="order of the grades.*classes="):
        through(Classifier(ld.OrdinalLogit), DATA.grade)
    found = through(Classifier(ld.OrdinalLogit, classes=ORDER), DATA.grade)
    assert_allclose(found, direct(ld.OrdinalLogit, "grade"), 1e-6)


@pytest.mark.parametrize(
    ("model", "response", "options"),
    [
        (ld.OrdinalLogit, "grade", {"order": ORDER}),
        (ld.SeparateSampleLogit, "spss", {"priors": {1: 0.01, 2: 0.99}}),
        (ld.SeparateSampleLogit, "ill", {"prior_counts": {"yes": 9, "no": 900}}),
        (ld.GaussianDiscriminant, "ill", {"priors": {"yes": 0.2, "no": 0.8}}),
        (ld.GaussianDiscriminant, "grade", {"priors": "equal"}),
        (ld.MixtureLogit, "grade", {}),
        (ld.OrdinalLogit, "event", {}),
    ],
)
def test_no_remedy_is_needed_if_the_options_list_the_labels_or_need_none(
    model, response, options
):
    found = RECODERS["voting"](Classifier(model, options=options), DATA[response])
    assert_allclose(found, direct(model, response, **options), 1e-6)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (ld.SeparateSampleLogit, {"priors": [0.9, 0.1]}, "priors"),
        (ld.MixtureLogit, {"reference": 1}, "reference"),
        (ld.MixtureLogit, {"offset": DATA["shift"]}, "offset"),
        (ld.OrdinalLogit, {"link": "cloglog"}, "order of the grades"),
    ],
)
def test_all_that_depends_on_the_order_of_two_classes(model, options, cause):
    y = DATA.ill.astype("category").cat.reorder_categories(["yes", "no"], ordered=True)
    with pytest.warns(InputWarning, match=f"{cause} cannot be matched"):
        RECODERS["voting"](Classifier(model, options=options), y)
    if cause != "reference":
        rule = Classifier(model, options=options, classes=["yes", "no"])
        expected = Classifier(model, options=options).fit(X, y).predict_proba(X)[1:]
        assert_allclose(RECODERS["voting"](rule, y), expected, 1e-6)


def test_labels_that_were_not_recoded_bring_no_warning():
    rule, y = separate(priors={1: 0.3}), DATA.event.to_numpy()
    make_pipeline(StandardScaler(), rule).fit(X, y)
    cross_val_score(rule, X, y, cv=2)
    GridSearchCV(rule, {"formula": ["x"]}, cv=2).fit(X, y)
    cross_val_predict(rule, X, DATA.event, cv=2)
    AdaBoostClassifier(rule, n_estimators=1).fit(X, y)
    cross_val_score(
        Classifier(ld.OrdinalLogit), X, DATA.grade.cat.codes.to_numpy(), cv=2
    )


@pytest.mark.parametrize("ensemble", [True, False])
@pytest.mark.slow
def test_calibration(ensemble):
    rule = separate([1, 2], priors={1: 0.01})
    fitted = CalibratedClassifierCV(rule, cv=2, ensemble=ensemble).fit(X, DATA.spss)
    for each in fitted.calibrated_classifiers_:
        assert each.estimator.results_.priors[1] == pytest.approx(0.01)
    unaided = CalibratedClassifierCV(
        separate(priors={1: 0.01}), cv=2, ensemble=ensemble
    )
    if ensemble:
        for each in unaided.fit(X, DATA.spss).calibrated_classifiers_:
            assert each.estimator.results_.priors[1] == pytest.approx(0.01)
    else:
        with pytest.warns(InputWarning, match="cannot be matched"):
            unaided.fit(X, DATA.spss)


@pytest.mark.parametrize("scheme", [OneVsRestClassifier, OneVsOneClassifier])
@pytest.mark.slow
def test_schemes_of_two_classes(scheme):
    scheme(Classifier(classes=ORDER)).fit(X, DATA.grade).predict(X)
    with pytest.warns(InputWarning, match="cannot be matched"):
        scheme(separate(priors={1: 0.1})).fit(X, DATA.grade)
    with pytest.raises(ValueError, match="each fit's classes are 0 and 1"):
        scheme(separate(ORDER, priors={"mild": 0.1})).fit(X, DATA.grade)
    fitted = scheme(separate([1, 2], priors={1: 0.01})).fit(X, DATA.spss)
    assert fitted.estimators_[0].results_.priors[1] == pytest.approx(0.01)


def test_a_fold_that_lacks_a_grade():
    def without(grade, rule, y):
        rows = np.flatnonzero(DATA.grade != grade)
        with pytest.warns(RuntimeWarning, match="Number of classes"):
            return cross_val_predict(
                rule, X, y, cv=[(rows, X.index)], method="predict_proba"
            )

    rule = Classifier(ld.OrdinalLogit, classes=ORDER)
    rest = DATA[DATA.grade != "mild"]
    expected = ld.MixtureLogit.from_formula("I(grade == 'severe') ~ x + z", rest).fit()
    assert_allclose(without("mild", rule, DATA.grade)[:, 1:], expected.predict(X), 1e-6)
    # The codes 1 and 2 may here be the labels 1 and 2, or stand for 2 and 3.
    numbered = Classifier(ld.OrdinalLogit, None, {"link": "cloglog"}, classes=[3, 1, 2])
    with pytest.raises(ValueError, match="folds that each have them all"):
        cross_val_predict(
            numbered,
            X,
            DATA.grade.cat.codes + 1,
            cv=[(np.flatnonzero(DATA.grade != "none"), X.index)],
            method="predict_proba",
        )


def test_classes_give_the_order_of_plain_labels():
    fitted = Classifier(ld.OrdinalLogit, classes=ORDER).fit(X, DATA.grade.astype(str))
    assert fitted.results_.classes == ORDER
    assert fitted.classes_.tolist() == sorted(ORDER)
    assert_allclose(fitted.predict_proba(X)[1:], direct(ld.OrdinalLogit, "grade"), 1e-6)


def test_refusals():
    with pytest.raises(ValueError, match=r"priors cannot be matched.*classes="):
        RECODERS["voting"](separate(priors={"yes": 0.01}), DATA.ill)
    for classes, error, message in [
        ("ab", TypeError, "list of y's labels"),
        (["no", "no"], ValueError, "each once"),
        (["no", "maybe"], ValueError, "'yes', which classes leaves out"),
    ]:
        with pytest.raises(error, match=message):
            Classifier(classes=classes).fit(X, DATA.ill)


@pytest.mark.slow
def test_another_process_knows_that_y_was_recoded():
    rule = separate([1, 2], priors={1: 0.01})
    found, expected = (
        cross_val_predict(
            rule, X, DATA.spss, cv=KFold(2), method="predict_proba", n_jobs=n
        )
        for n in (2, 1)
    )
    get_reusable_executor().shutdown()  # joblib would keep its workers and their threads
    assert_allclose(found, expected)
    assert found[:, 0].mean() < 0.1
