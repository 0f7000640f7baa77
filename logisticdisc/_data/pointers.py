"""What to call here, for each name that statsmodels or another library has and we lack.

An attribute or a keyword is looked up as ``Class.name``, and then as ``name``.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, TypeVar

V = TypeVar("V")


def _each(advice_by_names: Mapping[str, str], prefix: str = "") -> dict[str, str]:
    """Give each name its advice, from keys that list names with spaces between."""
    return {
        prefix + name: advice
        for names, advice in advice_by_names.items()
        for name in names.split()
    }


_WEIGHTS = (
    "If the weights count repeated rows, pass freq_weights= to the model; for survey "
    "weights, pass sampling=SurveyDesign(weights)."
)
_NO_SCALE = "The dispersion is 1. For overdispersion, call fit(cov_type='HC1')."
_LINKS = (
    "MixtureLogit is the binomial family with the logit link, so leave family= out. For "
    "a probit or cloglog fit, use OrdinalLogit(link=...), which takes two classes too."
)

ATTRIBUTES = _each(
    {
        # Other kinds of fit
        "fit_regularized cov_params_func_l1": "For shrinkage, call fit(ridge=...), or "
        "fit('firth') for separated data. There is no lasso.",
        "cdf pdf": "predict() gives probabilities, and with which='linear' the log odds. "
        "scipy.special.expit turns those into probabilities.",
        "family link distr": f"The summary names the family and link. {_LINKS}",
        "scale scaletype estimate_scale estimate_tweedie_power": _NO_SCALE,
        "exposure exposure_name": "Pass the logarithm of an exposure as offset=.",
        "var_weights var_weights_name weights iweights n_trials": "The model's "
        f"freq_weights count each row's cases. {_WEIGHTS}",
        "raise_on_perfect_prediction": "A separated fit always warns, and its results "
        "have separation. To raise, use warnings.simplefilter('error', SeparationWarning).",
        "set_null_options": "llnull needs no options: it is exact, with any offset.",
        # Sizes and names
        "J k_levels labels": "Use the results' classes, and len(classes).",
        "K k_vars": "Use len(model.exog_names).",
        "k_params nparams k_extra df_modelwc": "Use len(params), and df_model. Any "
        "thresholds are among the params.",
        "wnobs": "Use nobs, which adds up the frequency weights.",
        "hasconst": "Use k_constant. A constant is found without being declared.",
        "groups n_groups": "MatchedLogit takes the groups as sets=, and its summary "
        "counts them.",
        "offset_name freq_weights_name": "The summary names the offset and the weights.",
        "missing_idx missing_row_idx": "model.data.row_labels has the rows that were "
        "used, and the summary counts those dropped.",
        "model_spec design_info": "The results' predict() applies the formula to new "
        "rows. The columns are exog_names, and wald_test_terms() lists the terms.",
        "endog exog": "Use model.endog and model.exog.",
        "wendog": "Use pd.get_dummies(model.endog).",
        "results_class": "Use type(model.fit()).",
        # How the fit was made
        "start_params": "The fit finds its own start, or takes fit(start_params=...).",
        "method": "Use mle_settings['optimizer'].",
        "fit_history": "Use mle_retvals, or watch with fit(disp=True).",
        "cov_kwds": "Use cov_type. The summary describes the covariance.",
        "expandparams reduceparams": "To hold parameters fixed, call fit_constrained().",
        "transform_threshold_params transform_reverse_threshold_params": "The params "
        "hold the thresholds themselves, not their log increments. Use the results' "
        "thresholds.",
        # Pieces of the likelihood
        "nloglike": "Use -loglike(params).",
        "loglike_mu loglike_grp": "Use loglike(params).",
        "loglikeobs": "Only the logit models have it. Use loglike(params).",
        "loglike_and_score": "Call loglike(params) and score(params).",
        "score_factor score_obs_ score_obsv score_grp": "Use model.score(params), or "
        "model.score_obs(params) for each row.",
        "hessian_factor hessv": "Use model.hessian(params).",
        "score_test": "Call fit_constrained(...).score_test(), on a logit model.",
        # Predictions
        "mu prob": "Use the results' predict(). With two classes, "
        "predict(which='mean') is the event's probability.",
        "null": "The results' priors are the probabilities with no regressors.",
        "get_distribution": "Use predict(). With two classes, the distribution is "
        "scipy.stats.bernoulli(res.predict(which='mean')).",
        "margeff": "Use get_margeff().",
        # Covariances
        "bootstrap": "validate() resamples the whole fit. For intervals that do without "
        "the normal approximation, use conf_int(method='profile').",
        "covjac bsejac covjhj bsejhj im_ratio": "For the sandwich covariance, call "
        "fit(cov_type='HC0'), and compare its cov_params() or bse with the usual ones.",
        "get_nlfun": "contrast() and standardize() give functions of the parameters. For "
        "your own, give params and cov_params() to the delta method.",
        # Fit statistics
        "info_criteria bic_llf bic_deviance": "Use aic and bic, which come from llf.",
        "llf_scaled": "Use llf. The dispersion is 1.",
        "null_deviance": "For a logit fit it is -2 * llnull.",
        "pseudo_rsquared": "prsquared is McFadden's. Cox and Snell's is "
        "1 - exp(-llr / nobs).",
        # Residuals, influence and their plots
        "resid_anscombe resid_anscombe_scaled resid_anscombe_unscaled resid_working "
        "resid_prob": "A logit fit has resid_response, resid_pearson and resid_deviance.",
        "resid_generalized": "With the logit link it is resid_response.",
        "resid_misclassified": "Compare allocate() with the classes, or use pred_table().",
        "get_hat_matrix_diag": "A logit fit has get_influence().hat_matrix_diag.",
        "plot_added_variable plot_ceres_residuals plot_partial_residuals": "To see the "
        "shape of an effect, put rcs(x, 4) in the formula and call plot_probabilities().",
        # What the logit fits have, and the rules of class densities do not
        "fit_constrained offset": "Only a logit model has it, such as MixtureLogit.",
        "compare_lr_test get_margeff get_influence get_prediction deviance pearson_chi2 "
        "resid_dev resid_deviance resid_pearson resid_response mle_retvals "
        "mle_settings": "It belongs to the results of a logit model's fit(), such as "
        "MixtureLogit's.",
    }
)
ATTRIBUTES |= _each(
    {
        "predicted_mean se_mean": "Call get_prediction(which='mean'), which has "
        "statsmodels' shapes.",
        "var_pred var_pred_mean": "Use se ** 2.",
        "linpred linpred_se": "Call get_prediction(which='linpred').",
        "t_test tvalues": "Use conf_int(). To test a log odds, give its row of the design "
        "to the results' t_test().",
        "row_labels": "Use the index of summary_frame().",
        "df dist dist_args func deriv link": "conf_int() makes the intervals. It uses "
        "the logit scale for probabilities, and t if the results have use_t.",
        "var_resid se_obs": "For the variance of a case, call predict(which='var').",
    },
    prefix="Prediction.",
)
ATTRIBUTES |= _each(
    {
        "margeff_cov": "Use margeff_se. To compare risks, call the results' standardize().",
        "margeff_options count_idx dummy_idx": "summary() says what was estimated.",
        "results get_margeff": "Keep the results, and call their get_margeff() again.",
    },
    prefix="MarginalEffects.",
)
ATTRIBUTES |= _each(
    {
        "plot_influence plot_index": "Call the results' plot_influence(), or plot a "
        "column of summary_frame().",
        "summary_table": "Use summary_frame(), resid_studentized and dfbetas.",
        "resid_studentized_external resid_studentized_internal": "The dispersion is 1, so "
        "there is only resid_studentized. Give influence_plot external=False.",
        "dffits dffits_internal d_fittedvalues d_fittedvalues_scaled d_linpred "
        "d_linpred_scaled": "Use cooks_distance, or d_params for each parameter.",
        "params_one": "Subtract d_params from the results' params.",
        "hat_matrix_exog_diag": "Use hat_matrix_diag, which allows for the variances.",
        "resid_score resid_score_factor": "Use resid, or model.score_obs(params).",
        "results model_class endog exog nobs k_params k_vars scale cov_params hessian "
        "score_obs": "It holds the diagnostics alone. Ask the results, or their model.",
    },
    prefix="Influence.",
)
ATTRIBUTES |= _each(
    {
        "coef_ intercept_": "After fitting, use results_.params. To select columns, use "
        "SequentialFeatureSelector.",
        "decision_function predict_log_proba": "Use predict_proba.",
    },
    prefix="Classifier.",
)

KEYWORDS = _each(
    {
        # The study
        "weight weights sample_weight var_weights": _WEIGHTS,
        "groups cluster clusters": "For clustered rows, call "
        "fit(cov_type='cluster', cov_kwds={'groups': ...}).",
        "MatchedLogit.groups MatchedLogit.strata": "Pass the matched sets as sets=.",
        "sets": "Matched sets are for MatchedLogit.",
        "class_weight": "Pass priors= to SeparateSampleLogit, or to predict() or "
        "allocate().",
        "exposure": "Pass its logarithm as offset=.",
        "freq_weights offset": "It belongs to a logit model's constructor.",
        # The model
        "family link": _LINKS,
        "distr": "Pass link= to OrdinalLogit.",
        "drop_cols": "Take the term out of the formula, or call fit_constrained().",
        "check_rank": "The rank is always checked. It is True or False.",
        "hasconst": "A constant is found without being declared. It is True or False.",
        # The fit
        "cov_type cov_kwds ridge": "It belongs to a logit model's fit().",
        "start_params": "This fit needs no start. To pool fits to imputed data, use "
        "pool().",
        "scale": _NO_SCALE,
        "callback retall": "To watch the iterations, call fit(disp=True).",
        "full_output skip_hessian": "The results are always whole. It is True or False.",
        "fit.method fit.maxiter fit.tol fit.disp": "This fit has a closed form, so "
        "nothing is iterated.",
        "fargs": "The likelihood takes no further arguments.",
        "fit_kwds": "Pass the options of fit() as keywords.",
        "max_start_irls min_method optim_kwds maxfun xtol ftol atol rtol tol_criterion "
        "ridge_factor": "A logit model's fit() is steered by method, maxiter and tol.",
        # The results
        "linear": "Pass which='linpred'.",
        "average agg_weights": "For an average risk and its interval, call standardize().",
        "y_values": "The probabilities have a column for each class. Select from them.",
        "count": "For the effect of a step of 1, call standardize() or contrast().",
        "cols": "Select rows from what conf_int() gives.",
        "Prediction.method": "Intervals for probabilities are made on the logit scale, "
        "as by method='endpoint'.",
        "obs": "Intervals are for the probability, and not for a new case's class.",
        "observed": "The information is always the observed one.",
        "exog_extra params_constrained hypothesis k_constraints return_object": "Put the "
        "further terms in the model, and call fit_constrained('z = 0').score_test().",
        "score_test.cov_type score_test.cov_kwds": "Pass it to fit_constrained(), and use "
        "a Wald test if the covariance is robust.",
    }
)

# Values of statsmodels' keywords that ask for what is done in any case.
ALREADY_HONOURED: dict[str, tuple[object, ...]] = {
    "hasconst": (None, True, False),
    "check_rank": (True, False),
    "full_output": (True, False),
    "skip_hessian": (True, False),  # which allows less work, and does not demand it
    "observed": (True,),
    "Prediction.method": ("endpoint",),
    "obs": (False,),
    "disp": (False,),
    "retall": (False,),
    "average": (False,),
    "count": (False,),
    "linear": (None, False),
    "fargs": ((),),
    "agg_weights": (None,),
    "callback": (None,),
    "cols": (None,),
    "drop_cols": (None,),
    "exposure": (None,),
    "scale": (None,),
    "var_weights": (None,),
    "y_values": (None,),
}

# statsmodels' names for our keywords.
SYNONYMS = {"fname": "path"}

# statsmodels' tools that would misread our fits, by their modules.
TOOLS = {
    "statsmodels.stats.mediation": "Mediation expects one probability for each row, and "
    "knows nothing of the sampling design. For a cohort, give it statsmodels' own GLM.",
    "statsmodels.treatment.treatment_effects": "TreatmentEffect expects one probability "
    "for each row, and knows nothing of the sampling design. For the effect of a "
    "treatment by regression adjustment, call the results' standardize().",
    "statsmodels.stats.outliers_influence": "MLEInfluence and its kin know nothing of the "
    "sampling design, or of frequency weights. Call the results' get_influence().",
}


def pointer(table: Mapping[str, V], name: str, *owners: str) -> V | None:
    """Give the entry for a name, or any that is special to one of its ``owners``."""
    for key in (*(f"{owner}.{name}" for owner in owners), name):
        if key in table:
            return table[key]
    return None


class PointsToOurCalls:
    """Answers for an attribute that only another library has, with what to call here.

    The error is an AttributeError, so ``hasattr`` stays truthful. A class that is neither
    a model nor a fit sets the prefix of its own entries, and is given no others.
    """

    _pointer_prefix: ClassVar[str] = ""

    if not TYPE_CHECKING:  # or else a misspelt name would pass the type checker

        def __getattr__(self, name: str) -> object:
            advice = ATTRIBUTES.get(self._pointer_prefix + name)
            if advice is None or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # which raises its own error
            raise AttributeError(f"{type(self).__name__} has no {name!r}. {advice}")
