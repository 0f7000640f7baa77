# Pearson and deviance statistics over covariate patterns, from fits to tables of counts.

source("tests/reference/common.R")

expect <- function(case) {
  rows <- rows_of(case)
  terms <- term_labels(case$formula)
  pattern <- interaction(rows[terms], drop = TRUE)
  table <- rows[match(levels(pattern), pattern), terms, drop = FALSE]
  table$counts <- unclass(xtabs(rows$.w ~ pattern + rows$.y))
  family <- if (case$model == "OrdinalLogit") {
    VGAM::cumulative(parallel = TRUE)
  } else {
    VGAM::multinomial()
  }
  fit <- VGAM::vglm(reformulate(terms, "counts"), family, table,
    criterion = "coefficients", epsilon = 1e-11, maxit = 100
  )
  means <- rowSums(table$counts) * fit@fitted.values
  statistics <- c(sum((table$counts - means)^2 / means), fit@criterion$deviance)
  if (ncol(means) == 2) {
    own <- glm(reformulate(terms, "counts"), binomial, table, epsilon = 1e-14)
    agree(statistics, c(sum(residuals(own, "pearson")^2), deviance(own)))
  }
  list(patterns = nrow(table), tests = rbind(
    pearson = chi_square(statistics[1], fit@df.residual),
    deviance = chi_square(statistics[2], fit@df.residual)
  ))
}

write_topic("goodness", expect, list(
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
  unordered_case("esoph-pooled", "esoph", "status ~ alcohol + tobacco", freq_weights = "n"),
  unordered_case("wcgs", "wcgs", "chd ~ behavior_subtype + arcus"),
  unordered_case("pneumo-multinomial", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  ordinal_case("pneumo-ordinal", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  ordinal_case("ordinal-factor", "synthetic", "grade ~ group")
))
