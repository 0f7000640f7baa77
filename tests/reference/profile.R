# 95% profile-likelihood intervals.

source("tests/reference/common.R")
source("tests/reference/direct.R")

# Refit by glm or clm with one column of the design moved into the offset.
# Centring it keeps R's own starting values usable.
offset_profile <- function(case) {
  rows <- rows_of(case)
  x <- design_of(case, rows)
  function(name, value) {
    rows$.offset <- rows$.offset + value * (x[, name] - mean(x[, name]))
    rows$.x <- x[, setdiff(colnames(x), c(name, "Intercept")), drop = FALSE]
    loglik(fit_case(case, rows, if (ncol(rows$.x)) ".x"))
  }
}

expect <- function(case) {
  fit <- fit_case(case)
  found <- estimates(fit)
  se <- sqrt(diag(found$cov_params))
  exact <- profile_limits(direct_profile(likelihood_of(case), found), found$params, se)
  if (isS4(fit)) return(list(conf_int = exact))

  slopes <- grep("Intercept|\\|", names(se), invert = TRUE, value = TRUE)
  agree(exact[slopes, ], profile_limits(offset_profile(case), found$params[slopes], se))
  interpolated <- matrix(suppressMessages(confint(fit)), ncol = 2)
  names <- if (inherits(fit, "clm")) slopes else names(se)
  dimnames(interpolated) <- list(names, colnames(exact))
  agree(exact[names, ], interpolated, 1e-2)
  list(conf_int = exact, r_confint = interpolated)
}

write_topic("profile", expect, list(
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
  unordered_case("endometrial", "endometrial", "HG ~ PI + EH"),
  unordered_case("binary-offset", "synthetic", "outcome ~ x + z + group", offset = "shift"),
  unordered_case("multinomial", "synthetic", "kind ~ x + group", freq_weights = "w"),
  ordinal_case("pneumo", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  ordinal_case("ordinal", "synthetic", "grade ~ x + z + group"),
  ordinal_case("probit-weights-offset", "synthetic", "grade ~ x + z",
    link = "probit", freq_weights = "w", offset = "shift"
  )
))
