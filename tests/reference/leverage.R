# The sandwiches that allow for leverage. Weighted rows are repeated, since sandwich
# would give each the leverage of all its cases.

source("tests/reference/common.R")

expect <- function(case) {
  fit <- fit_case(case, rows_of(case, expand = TRUE))
  labels <- dimnames(estimates(fit)$cov_params)
  lapply(c(HC2 = "HC2", HC3 = "HC3"), function(type) {
    `dimnames<-`(sandwich::vcovHC(fit, type = type), labels)
  })
}

write_topic("leverage", expect, list(
  unordered_case("small", "endometrial", "HG ~ PI + EH"),
  unordered_case("esoph", "esoph", "status ~ alcohol + tobacco", freq_weights = "n"),
  unordered_case("weights-offset", "synthetic", "outcome ~ x + z + group",
    freq_weights = "w", offset = "shift"
  )
))
