# Likelihood-ratio tests of each term that no interaction contains.

source("tests/reference/common.R")

expect <- function(case) {
  fit <- fit_case(case)
  tests <- t(sapply(drop.scope(as.formula(case$formula)), function(term) {
    lr_test(fit, fit_case(case, labels = setdiff(term_labels(case$formula), term)))
  }))
  if (!isS4(fit)) agree(tests, as.matrix(drop1(fit, test = "Chisq")[-1, c("LRT", "Df", "Pr(>Chi)")]))
  list(lr_test_terms = tests)
}

write_topic("drop1", expect, list(
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
  unordered_case("esoph-interaction", "esoph", "status ~ age + alcohol * tobacco", freq_weights = "n"),
  unordered_case("wcgs-missing", "wcgs", "chd ~ age * behavior + chol + arcus"),
  unordered_case("binary-offset", "synthetic", "outcome ~ x * group + z", offset = "shift"),
  unordered_case("multinomial", "synthetic", "kind ~ x * group + z", freq_weights = "w"),
  ordinal_case("ordinal", "synthetic", "grade ~ x * group + z"),
  ordinal_case("cloglog-weights-offset", "synthetic", "grade ~ x * group + z",
    link = "cloglog", freq_weights = "w", offset = "shift"
  )
))
