# Pearson and deviance statistics over covariate patterns, from fits to tables of counts;
# and Rao's test for adding groups of fitted risk to the model.

source("tests/reference/common.R")

by_patterns <- function(case) {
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

# A multinomial logit is a Poisson model with a level for each row, which glm can test.
by_groups <- function(case) {
  rows <- rows_of(case)
  fit <- fit_case(case, rows)
  risk <- if (isS4(fit)) 1 - fit@fitted.values[, 1] else fitted(fit)
  rows$.group <- cut(risk, quantile(risk, 0:case$groups / case$groups), include.lowest = TRUE)
  terms <- term_labels(case$formula)
  test <- if (isS4(fit)) {
    classes <- levels(rows$.y)
    long <- rows[rep(seq_len(nrow(rows)), each = length(classes)), ]
    long$.count <- as.numeric(long$.y == classes)
    dummies <- outer(rep(seq_along(classes), nrow(rows)), seq_along(classes)[-1], "==")
    by_class <- function(labels) {
      x <- model.matrix(reformulate(labels), long)
      do.call(cbind, lapply(seq_len(ncol(dummies)), function(s) x * dummies[, s]))
    }
    small <- by_class(terms)
    large <- by_class(c(terms, ".group"))
    null <- glm(.count ~ factor(.position) + small, poisson, long, epsilon = 1e-14)
    null <- update(null, start = coef(null))
    anova(null, glm(.count ~ factor(.position) + large, poisson, long), test = "Rao")
  } else {
    anova(fit, fit_case(case, rows, c(terms, ".group")), test = "Rao")
  }
  list(tests = rbind(score = chi_square(test$Rao[2], test$Df[2])))
}

expect <- function(case) if (is.null(case$groups)) by_patterns(case) else by_groups(case)

write_topic("goodness", expect, list(
  c(unordered_case("wcgs-score", "wcgs", "chd ~ age + sbp + chol + weight"), groups = 10),
  c(unordered_case("multinomial-score", "synthetic", "kind ~ x + z + group"), groups = 4),
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n"),
  unordered_case("esoph-pooled", "esoph", "status ~ alcohol + tobacco", freq_weights = "n"),
  unordered_case("wcgs", "wcgs", "chd ~ behavior_subtype + arcus"),
  unordered_case("pneumo-multinomial", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  ordinal_case("pneumo-ordinal", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  ordinal_case("ordinal-factor", "synthetic", "grade ~ group")
))
