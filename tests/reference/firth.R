# Firth's fits by brglm2, with penalised profile intervals and likelihood-ratio tests.
# A restricted fit keeps the penalty of the full design.

source("tests/reference/common.R")
source("tests/reference/direct.R")
library(brglm2)

by_brglm2 <- function(case) {
  rows <- rows_of(case, expand = TRUE)
  formula <- reformulate(term_labels(case$formula), ".y")
  control <- list(data = rows, type = "AS_mean", epsilon = 1e-12, maxit = 2000)
  if (nlevels(rows$.y) == 2) {
    formula <- update(formula, ~ . + offset(.offset))
    return(estimates(do.call("glm", c(formula, control, family = "binomial", method = "brglmFit"))))
  }
  fit <- do.call("brmultinom", c(formula, control))
  cov <- vcov(fit)
  names <- sub("(Intercept)", "Intercept", rownames(cov), fixed = TRUE)
  dimnames(cov) <- list(names, names)
  list(params = setNames(c(t(coef(fit))), names), cov_params = cov)
}

expect <- function(case) {
  found <- by_brglm2(case)
  params <- found$params
  bse <- sqrt(diag(found$cov_params))
  plain <- multinomial_likelihood(case)
  penalized <- multinomial_likelihood(case, firth = TRUE)
  agree(params, maximise(penalized, 0 * params))
  agree(found$cov_params, solve(observed_information(plain, params)))

  test <- function(names) {
    restricted <- maximise(penalized, 0 * params, 0 * params[names])
    chi_square(2 * (penalized$value(params) - penalized$value(restricted)), length(names))
  }
  term <- gsub("^.*:|\\[.*", "", names(params))
  c(found, list(
    bse = bse, llf = plain$value(params), penalized_llf = penalized$value(params),
    conf_int = profile_limits(direct_profile(penalized, found), params, bse),
    lr_test_params = t(sapply(names(params), test)),
    lr_test_terms = t(sapply(split(names(params), term)[term_labels(case$formula)], test))
  ))
}

write_topic("firth", expect, lapply(list(
  unordered_case("endometrial", "endometrial", "HG ~ NV + PI + EH"),
  unordered_case("weights-offset", "synthetic", "outcome ~ x + group", freq_weights = "w", offset = "shift"),
  unordered_case("cushings", "cushings", "type ~ log_thc + log_preg"),
  unordered_case("pneumo", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  unordered_case("multinomial", "synthetic", "kind ~ x + group")
), c, list(fit = list(method = "firth"))))
