# Robust covariances. Weighted rows are repeated, since sandwich would take their
# weights for sampling weights.

source("tests/reference/common.R")
library(sandwich)

# sandwich has no methods for vglm, so these hand it VGAM's scores and covariance.
estfun.scored <- function(x, ...) x$scores
bread.scored <- function(x, ...) nrow(x$scores) * x$cov
scored <- function(fit) {
  by_logit <- VGAM::weights(fit, type = "working", deriv.arg = TRUE)$deriv
  scores <- do.call(cbind, lapply(seq_len(ncol(fit@x)), function(j) fit@x[, j] * by_logit))
  structure(list(scores = scores, cov = VGAM::vcovvlm(fit)), class = "scored")
}

expect <- function(case) {
  rows <- rows_of(case, expand = TRUE)
  fit <- fit_case(case, rows)
  found <- estimates(fit)
  if (isS4(fit)) fit <- scored(fit)
  covariances <- list(HC0 = sandwich(fit), HC1 = sandwich(fit, adjust = TRUE))
  if (!is.null(case$groups)) {
    covariances$cluster <- vcovCL(fit, cluster = rows[[case$groups]], type = "HC1")
  }
  c(found["params"], lapply(covariances, `dimnames<-`, dimnames(found$cov_params)))
}

clustered <- function(maker, id, response, ...) {
  c(maker(id, "synthetic", paste(response, "~ x + z + group"), ...), groups = "cluster")
}

write_topic("sandwich", expect, list(
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
  c(unordered_case("wcgs-missing", "wcgs", "chd ~ sbp + chol + behavior"), groups = "age"),
  clustered(unordered_case, "binary", "outcome"),
  clustered(unordered_case, "binary-weights-offset", "outcome", freq_weights = "w", offset = "shift"),
  clustered(unordered_case, "multinomial", "kind"),
  clustered(unordered_case, "multinomial-weights", "kind", freq_weights = "w"),
  clustered(ordinal_case, "ordinal", "grade"),
  clustered(ordinal_case, "probit-weights", "grade", link = "probit", freq_weights = "w")
))
