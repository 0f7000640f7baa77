# Maximum-likelihood fits and their predictions: glm.json, multinomial.json, ordinal.json.

source("tests/reference/common.R")
source("tests/reference/direct.R")

# Five rows' probabilities, with standard errors by the delta method.
predictions <- function(likelihood, found, rows, shown) {
  at <- function(params) likelihood$prob(params)[shown, ]
  jacobian <- numDeriv::jacobian(function(params) c(at(params)), found$params)
  labelled <- function(values) {
    matrix(values, length(shown), dimnames = list(rows$.position[shown], levels(rows$.y)))
  }
  list(
    prob = labelled(at(found$params)),
    prob_se = labelled(sqrt(rowSums(jacobian %*% found$cov_params * jacobian)))
  )
}

# Hold the predictions against the package's own, wherever it gives them.
check_predictions <- function(fit, predicted, rows, shown) {
  if (isS4(fit)) return(agree(predicted$prob, fit@fitted.values[shown, ]))
  if (inherits(fit, "glm")) {
    own <- predict(fit, rows[shown, ], type = "response", se.fit = TRUE)
    return(agree(c(predicted$prob[, 2], predicted$prob_se[, 2]), c(own$fit, own$se.fit)))
  }
  own <- predict(fit, rows[shown, names(rows) != ".y"], se.fit = TRUE)
  agree(c(predicted$prob, predicted$prob_se), c(own$fit, own$se.fit))
}

# Thresholds, then slopes.
cauchit_by_vglm <- function(case, rows) {
  cuts <- nlevels(rows$.y) - 1
  params <- VGAM::coefvlm(do.call(VGAM::vglm, list(
    update(as.formula(case$formula), ordered(.y) ~ .),
    VGAM::cumulative("cauchitlink", parallel = TRUE, reverse = TRUE),
    data = rows, weights = rows$.w, offset = matrix(rows$.offset, nrow(rows), cuts),
    criterion = "coefficients", epsilon = 1e-11, maxit = 200
  )))
  params * ifelse(seq_along(params) <= cuts, -1, 1)
}

null_loglik <- function(case, rows) {
  case$formula <- sub("~.*", "~ 1", case$formula)
  case$options$nonparallel <- NULL
  likelihood <- likelihood_of(case, rows)
  likelihood$value(maximise(likelihood, estimates(fit_case(case, rows))$params))
}

expect <- function(case) {
  rows <- rows_of(case)
  fit <- fit_case(case)
  likelihood <- likelihood_of(case)
  found <- estimates(fit)
  params <- maximise(likelihood, found$params)
  direct <- list(params = params, cov_params = solve(observed_information(likelihood, params)))
  llf <- likelihood$value(params)
  extra <- NULL

  # clm puts the outer thresholds at -1e5 and 1e5, where the Cauchy tail is still 3e-6.
  cauchit <- link_of(case) == "cauchit"
  if (cauchit) {
    if (is.null(case$options$nonparallel)) agree(params, cauchit_by_vglm(case, rows))
    extra <- list(clm_params = found$params, clm_llf = loglik(fit))
    found <- direct
  } else {
    agree(c(unlist(found), loglik(fit)), c(unlist(direct), llf))
    llf <- loglik(fit)
  }

  shown <- round(seq(1, nrow(rows), length.out = 5))
  predicted <- predictions(likelihood, found, rows, shown)
  if (!cauchit) check_predictions(fit, predicted, rows, shown)

  nobs <- sum(rows$.w)
  c(found, list(
    bse = sqrt(diag(found$cov_params)), nobs = nobs, llf = llf, llnull = null_loglik(case, rows),
    aic = -2 * llf + 2 * length(params), bic = -2 * llf + log(nobs) * length(params)
  ), predicted, extra)
}

risk <- "~ age + sbp + chol + cigarettes"

write_topic("glm", expect, list(
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
  unordered_case("esoph-alcohol", "esoph", "status ~ alcohol", freq_weights = "n"),
  unordered_case("wcgs", "wcgs", paste("chd", risk)),
  unordered_case("wcgs-offset", "wcgs", paste("chd", risk, "+ behavior + arcus"), offset = "log_followup"),
  unordered_case("interaction", "synthetic", "outcome ~ x * group + z"),
  unordered_case("weights-offset", "synthetic", "outcome ~ x + z + group", freq_weights = "w", offset = "shift")
))

write_topic("multinomial", expect, list(
  unordered_case("pneumo", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  unordered_case("wcgs", "wcgs", paste("typechd", risk)),
  unordered_case("interaction", "synthetic", "kind ~ x * group + z"),
  unordered_case("weights", "synthetic", "kind ~ x + z + group", freq_weights = "w"),
  unordered_case("reference", "synthetic", "kind ~ x + z + group", reference = "C"),
  unordered_case("offset", "synthetic", "kind ~ x + z + group", offset = "shift")
))

graded <- function(id, ...) ordinal_case(id, "synthetic", "grade ~ x + z + group", ...)
for_links <- function(id, links, ...) {
  lapply(links, function(link) graded(paste0(link, id), link = link, ...))
}

write_topic("ordinal", expect, c(
  list(
    ordinal_case("pneumo", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
    ordinal_case("wcgs", "wcgs", paste("grade", risk)),
    ordinal_case("interaction", "synthetic", "grade ~ x * group + z"),
    ordinal_case("pneumo-nonparallel", "pneumo", "severity ~ log_exposure",
      freq_weights = "n", nonparallel = "log_exposure"
    ),
    graded("nonparallel-factor", nonparallel = "group"),
    graded("nonparallel-two-terms", nonparallel = "z + group", offset = "shift")
  ),
  for_links("", LINKS),
  for_links("-weights-offset", LINKS, freq_weights = "w", offset = "shift"),
  for_links("-nonparallel", LINKS, freq_weights = "w", nonparallel = "z")
))
