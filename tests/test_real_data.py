"""Ordinary analyses of real data give no warning but those listed here, with reasons."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn import datasets as sklearn_datasets

import logisticdisc as ld
from logisticdisc.exceptions import (
    FewClustersWarning,
    InputWarning,
    SeparationWarning,
    SmallSampleWarning,
)

cohort = ld.MixtureLogit.from_formula
separate = ld.SeparateSampleLogit.from_formula
ordinal = ld.OrdinalLogit.from_formula
matched = ld.MatchedLogit.from_formula
gaussian = ld.GaussianDiscriminant.from_formula
independence = ld.IndependenceDiscriminant.from_formula


def load(name):
    """Load a data set that is installed with this package, scikit-learn or statsmodels."""
    source, _, name = name.rpartition(":")
    if source == "statsmodels":
        return getattr(sm.datasets, name).load_pandas().data
    if source == "sklearn":
        frame = getattr(sklearn_datasets, f"load_{name}")(as_frame=True).frame
        return frame.rename(columns=lambda text: "_".join(text.split()[:2]))
    return ld.datasets.load(name)


# The usual calls after a fit. Each takes the results, and a variable of the model.


def odds(res, variable):
    res.conf_int()
    res.wald_test_terms()
    res.table()
    res.contrast(variable)


def likelihood(res, variable):
    res.lr_test_terms()


def risks(res, variable):
    res.predict()
    res.error_rates()
    res.performance(event=res.classes[-1])


def averages(res, variable):
    res.get_prediction()
    res.get_margeff()


EVERYTHING = odds, likelihood, risks, averages


class Deserved(NamedTuple):
    category: type[Warning]
    words: str
    reason: str


class Analysis(NamedTuple):
    data: str
    variable: str
    fit: Callable
    calls: tuple[Callable, ...] = EVERYTHING
    deserved: tuple[Deserved, ...] = ()


def two_phase(wilms):
    is_read = (wilms.relapse == "yes") | (wilms.local_histology == "unfavourable")
    return separate(
        "relapse ~ histology + stage + I(age_months / 12)",
        wilms[is_read | wilms.subcohort],
        strata="local_histology",
        prior_counts=pd.crosstab(wilms.local_histology, wilms.relapse),
    ).fit()


def imputed(wcgs):
    known = wcgs.chol.dropna()
    draws = [known.sample(len(wcgs), replace=True, random_state=m) for m in range(3)]
    copies = [wcgs.fillna({"chol": draw.set_axis(wcgs.index)}) for draw in draws]
    return ld.pool([cohort("chd ~ age + chol", copy).fit() for copy in copies])


def by_district(cov_type):
    def fit(districts):
        model = cohort(
            "NABOVE + NBELOW ~ LOWINC + PERASIAN + PTRATIO", districts.reset_index()
        )
        return model.fit(cov_type=cov_type, cov_kwds={"groups": "index"})

    return fit


NHANES = ld.SurveyDesign("weight", strata="stratum", clusters="psu")

ANALYSES = {
    # Cohorts
    "heart disease": Analysis(
        "wcgs",
        "behavior",
        lambda d: cohort(
            "chd ~ rcs(age, 3) + rcs(cigarettes, 4) + chol + sbp * behavior", d
        ).fit(),
        deserved=(
            Deserved(
                InputWarning,
                "3 knots and not 4",
                reason="Half the men do not smoke, so two knots coincide, as they do "
                "in R. The curve is stiffer than the one that was asked for.",
            ),
        ),
    ),
    "heart disease, imputed": Analysis(
        "wcgs", "chol", imputed, calls=(lambda res, _: res.table(),)
    ),
    "endometrial cancer": Analysis(
        "endometrial",
        "PI",
        lambda d: cohort("HG ~ NV + PI + EH", d).fit(),
        deserved=(
            Deserved(
                SeparationWarning,
                "'NV' at +infinity",
                reason="Every patient with NV has a high grade.",
            ),
            Deserved(
                SeparationWarning,
                "no calibration intercept or slope",
                reason="Their log odds are infinite, so performance() gives two NaNs.",
            ),
        ),
    ),
    "endometrial cancer, by Firth": Analysis(
        "endometrial",
        "PI",
        lambda d: cohort("HG ~ NV + PI + EH", d).fit(method="firth"),
    ),
    "teaching": Analysis(
        "statsmodels:spector",
        "PSI",
        lambda d: cohort("GRADE ~ GPA + TUCE + PSI", d).fit(),
    ),
    "affairs": Analysis(
        "statsmodels:fair",
        "age",
        lambda d: cohort(
            "I(affairs > 0) ~ rate_marriage + age + C(occupation)", d
        ).fit(),
    ),
    "home ownership": Analysis(
        "statsmodels:ccard", "AGE", lambda d: cohort("OWNRENT ~ AGE + INCOME", d).fit()
    ),
    "party": Analysis(
        "statsmodels:anes96",
        "age",
        lambda d: cohort("PID ~ selfLR + age + educ + income", d).fit(),
    ),
    "breast cancer": Analysis(
        "sklearn:breast_cancer",
        "mean_radius",
        lambda d: cohort(
            "target ~ mean_radius + mean_texture + mean_smoothness", d
        ).fit(),
    ),
    "breast cancer, by ridge": Analysis(
        "sklearn:breast_cancer",
        "mean_radius",
        lambda d: cohort("target ~ mean_radius + mean_area + worst_area", d).fit(
            ridge=1
        ),
        calls=(risks,),
    ),
    # An experiment
    "health insurance": Analysis(
        "statsmodels:randhie",
        "idp",
        lambda d: cohort(
            "I(mdvis > 0) ~ lncoins + idp + disea", d, sampling="conditional"
        ).fit(),
        calls=(odds, likelihood, averages),
    ),
    # Clusters and surveys
    "schools": Analysis(
        "statsmodels:star98",
        "LOWINC",
        by_district("cluster"),
        calls=(odds, risks),
        deserved=(
            Deserved(
                FewClustersWarning,
                "Few clusters inform the estimate of 'LOWINC'",
                reason="One district of the 303 has 15% of the pupils. The jackknife's "
                "standard error for LOWINC is 24% larger than the sandwich's.",
            ),
        ),
    ),
    "schools, by the jackknife": Analysis(
        "statsmodels:star98", "LOWINC", by_district("jackknife"), calls=(odds, risks)
    ),
    "cholesterol": Analysis(
        "nhanes",
        "sex",
        lambda d: cohort("high_chol ~ race + age + sex", d, sampling=NHANES).fit(),
        calls=(odds, risks, averages),
    ),
    "cholesterol of women": Analysis(
        "nhanes",
        "age",
        lambda d: cohort(
            "high_chol ~ age", d, subset=d.sex == "female", sampling=NHANES
        ).fit(),
        calls=(odds, risks, averages),
    ),
    # Samples of each class
    "oesophageal cancer": Analysis(
        "esoph",
        "alcohol",
        lambda d: separate(
            "status ~ age + alcohol + tobacco", d, freq_weights="n"
        ).fit(),
        calls=(odds, likelihood),
    ),
    "oesophageal cancer, frequency matched": Analysis(
        "esoph",
        "alcohol",
        lambda d: separate(
            "status ~ age + alcohol", d, freq_weights="n", strata="age"
        ).fit(),
        calls=(odds, likelihood),
    ),
    "wine": Analysis(
        "sklearn:wine",
        "alcohol",
        lambda d: separate("target ~ alcohol + malic_acid", d, priors="equal").fit(),
    ),
    "Wilms' tumour, in two phases": Analysis("wilms", "histology", two_phase),
    # Matched sets
    "infertility": Analysis(
        "infert",
        "induced",
        lambda d: matched("case ~ spontaneous + induced", d, sets="stratum").fit(),
        calls=(odds, likelihood),
    ),
    "travel": Analysis(
        "statsmodels:modechoice",
        "gc",
        lambda d: matched("choice ~ C(mode) + ttme + gc", d, sets="individual").fit(),
        calls=(odds, likelihood),
    ),
    # Ordered classes
    "pneumoconiosis": Analysis(
        "pneumo",
        "exposure",
        lambda d: ordinal("severity ~ np.log(exposure)", d, freq_weights="n").fit(),
    ),
    "back pain": Analysis(
        "backpain",
        "lordosis",
        lambda d: ordinal(
            "progress ~ attack_length + pain_change + lordosis", d, family="stereotype"
        ).fit(),
        deserved=(
            Deserved(
                SmallSampleWarning,
                "too little to determine the scores",
                reason="Without attack_length the scores are barely determined. In 300 "
                "studies simulated from that fit, its test rejected 11% at the 5% level.",
            ),
        ),
    ),
    "diabetes, with 214 grades": Analysis(
        "sklearn:diabetes",
        "bmi",
        lambda d: ordinal("target ~ bmi + bp + age", d).fit(),
        calls=(odds, likelihood),
    ),
    # Classical discriminants
    "Cushing's syndrome": Analysis(
        "cushings",
        "pregnanetriol",
        lambda d: gaussian(
            "type ~ np.log(tetrahydrocortisone) + np.log(pregnanetriol)", d
        ).fit(),
        calls=(risks,),
    ),
    "iris": Analysis(
        "sklearn:iris",
        "sepal_length",
        lambda d: gaussian("target ~ sepal_length + petal_length", d).fit(),
        calls=(risks,),
    ),
    "self-rated health": Analysis(
        "statsmodels:randhie",
        "idp",
        lambda d: independence("hlthp ~ idp + I(physlm > 0) + I(mdvis > 0)", d).fit(),
        calls=(risks,),
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_each_warning_is_deserved(name):
    analysis = ANALYSES[name]
    data = load(analysis.data)
    with warnings.catch_warnings(record=True, action="always") as told:
        res = analysis.fit(data)
        str(res.summary())
        for call in analysis.calls:
            call(res, analysis.variable)
    found = {(each.category, str(each.message)) for each in told}
    for category, words, _ in analysis.deserved:
        matches = {each for each in found if each[0] is category and words in each[1]}
        assert matches, f"No {category.__name__} says {words!r}."
        found -= matches
    assert not found
