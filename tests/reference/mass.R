# The estimative normal-theory rules and their leave-one-out, from MASS::lda and qda.

source("tests/reference/common.R")

gaussian_case <- case_maker("GaussianDiscriminant")

expect <- function(case) {
  rows <- rows_of(case)
  formula <- reformulate(term_labels(case$formula), ".y")
  method <- if (case$options$covariance == "equal") MASS::lda else MASS::qda
  priors <- case$options$priors
  if (is.null(priors)) priors <- c(prop.table(table(rows$.y)))
  if (identical(priors, "equal")) priors <- rep(1 / nlevels(rows$.y), nlevels(rows$.y))
  fit <- method(formula, rows, prior = unname(priors))
  left_out <- method(formula, rows, prior = unname(priors), CV = TRUE)$posterior
  shown <- unique(round(seq(1, nrow(rows), length.out = 21)))
  some <- function(table) `rownames<-`(table, rows$.position)[shown, ]
  wrong <- max.col(left_out, "first") != as.integer(rows$.y)
  list(
    means = fit$means, prob = some(predict(fit, rows)$posterior), loo = some(left_out),
    loo_errors = c(tapply(wrong, rows$.y, mean))
  )
}

steroids <- "type ~ log_thc + log_preg"
risks <- "typechd ~ age + sbp + chol + cigarettes + behavior"
write_topic("mass", expect, list(
  gaussian_case("cushings-lda", "cushings", steroids, covariance = "equal"),
  gaussian_case("cushings-qda", "cushings", steroids, covariance = "unequal", priors = "equal"),
  gaussian_case("wcgs-lda", "wcgs", risks, covariance = "equal", priors = c(0.4, 0.3, 0.1, 0.2)),
  gaussian_case("wcgs-qda", "wcgs", risks, covariance = "unequal")
))
