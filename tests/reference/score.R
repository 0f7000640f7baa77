# Rao's score test of linear constraints, with the restricted fit.

source("tests/reference/common.R")
source("tests/reference/direct.R")

# The restricted model has the terms `kept`. A term I(x + z) gives x and z one slope.
expect <- function(case) {
  full <- fit_case(case)
  restricted <- fit_case(case, labels = term_labels(paste("~", case$kept)))
  found <- estimates(restricted)
  names <- names(estimates(full)$params)
  shares <- strsplit(gsub("^I\\(|\\)$", "", names(found$params)), " + ", fixed = TRUE)
  spread <- sapply(shares, function(share) setNames(names %in% share, names))
  params <- drop(spread %*% found$params)

  likelihood <- likelihood_of(case)
  score <- likelihood$score(params)
  statistic <- sum(score * solve(observed_information(likelihood, params), score))
  if (inherits(full, "glm")) agree(statistic, anova(restricted, full, test = "Rao")$Rao[2])
  list(
    params = params, cov_params = spread %*% found$cov_params %*% t(spread), llf = loglik(restricted),
    score_test = chi_square(statistic, nrow(spread) - ncol(spread)), lr_test = lr_test(full, restricted)
  )
}

constrained <- function(case, constraints, kept) c(case, constraints = constraints, kept = kept)

write_topic("score", expect, list(
  constrained(
    unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
    "tobacco[T.10-19] = 0, tobacco[T.20-29] = 0, tobacco[T.30+] = 0", "age + alcohol"
  ),
  constrained(
    unordered_case("wcgs-equal", "wcgs", "chd ~ age + sbp + dbp + chol"),
    "sbp = dbp", "age + I(sbp + dbp) + chol"
  ),
  constrained(
    unordered_case("binary-offset", "synthetic", "outcome ~ x + z + group", offset = "shift"),
    "z = 0", "x + group"
  ),
  constrained(
    unordered_case("multinomial", "synthetic", "kind ~ x + z + group", freq_weights = "w"),
    "B:z = 0, C:z = 0", "x + group"
  ),
  constrained(
    ordinal_case("ordinal", "synthetic", "grade ~ x + z + group"),
    "group[T.b] = 0, group[T.c] = 0", "x + z"
  )
))
