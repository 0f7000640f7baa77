# Matched sets, by survival::clogit with the exact likelihood. The sets of synthetic.csv
# are its clusters, which hold any numbers of cases and controls.

source("tests/reference/common.R")
library(survival)

conditional_fit <- function(case, rows, labels = term_labels(case$formula), ...) {
  formula <- reformulate(c(labels, "strata(.set)", "offset(.offset)"), ".case")
  clogit(formula, rows, control = coxph.control(eps = 1e-13, toler.chol = 1e-14), ...)
}

expect <- function(case) {
  rows <- rows_of(case, expand = TRUE)
  rows$.case <- as.integer(rows$.y) - 1
  rows$.set <- rows[[case$options$sets]]
  fit <- conditional_fit(case, rows)
  labels <- term_labels(case$formula)
  dropped <- sapply(labels, function(label) {
    smaller <- conditional_fit(case, rows, setdiff(labels, label))
    2 * (fit$loglik[2] - smaller$loglik[2])
  })
  found <- c(estimates(fit), list(
    llf = fit$loglik[2], llnull = fit$loglik[1], score_test = unname(fit$score), lr_terms = dropped
  ))
  if (all(tapply(rows$.case, rows$.set, sum) == 1)) { # then Breslow's form is exact
    robust <- conditional_fit(case, rows, c(labels, "cluster(.set)"), method = "breslow")
    found$HC0 <- estimates(robust)$cov_params
  }
  found
}

matched <- case_maker("MatchedLogit")
write_topic("matched", expect, list(
  matched("infert", "infert", "case ~ spontaneous + induced", sets = "stratum"),
  matched("infert-large-sets", "infert", "case ~ spontaneous + induced", sets = "education"),
  matched("m-to-n", "synthetic", "outcome ~ x + z + group", sets = "cluster"),
  matched("weights-offset", "synthetic", "outcome ~ x + z + group",
    sets = "cluster", freq_weights = "w", offset = "shift"
  ),
  matched("missing", "wcgs", "chd ~ sbp + chol + behavior", sets = "age")
))
