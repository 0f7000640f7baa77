# One R peer on data that race.py wrote: PEER FILE COLUMNS REPEATS.
# Prints the package's version, the best time, and the slopes.
given <- commandArgs(trailingOnly = TRUE)
values <- matrix(readBin(given[2], "double", file.size(given[2]) / 8), ncol = as.integer(given[3]))
y <- values[, 1]
x <- values[, -1]
labels <- list("survival::clogit" = "set", "survey::svyglm" = c("weight", "stratum", "cluster"))[[given[1]]]
frame <- setNames(data.frame(y, x[, ncol(x) - rev(seq_along(labels)) + 1]), c("y", labels))
x <- x[, seq_len(ncol(x) - length(labels))]
frame$x <- x
package <- if (given[1] == "glm") "stats" else sub("::.*", "", given[1])
if (!suppressWarnings(suppressMessages(require(package, character.only = TRUE)))) quit(status = 3)
fit <- switch(given[1],
  "glm" = function() glm(y ~ x, family = binomial),
  "survival::clogit" = function() clogit(y ~ x + strata(set), frame),
  "survey::svyglm" = function() {
    design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = frame)
    svyglm(y ~ x, design, family = quasibinomial())
  },
  "rms::lrm" = function() lrm(y ~ x, frame, eps = 1e-4),
  "rms::validate" = function() {
    found <- lrm(y ~ x, frame, x = TRUE, y = TRUE, eps = 1e-4)
    validate(found, B = 200)
    found
  },
  "rms::orm" = function() orm(y ~ x, frame, eps = 1e-6, maxit = 30),
  "ordinal::clm" = function() clm(factor(y) ~ x),
  "ordinal::clm scale" = function() list(coefficients = clm(factor(y) ~ x, scale = ~ x[, 1:2])$beta),
  "VGAM::acat" = function() vglm(ordered(y) ~ x, acat(parallel = TRUE), frame),
  "VGAM::sratio" = function() {
    found <- vglm(ordered(y) ~ x, sratio(parallel = TRUE), frame, epsilon = 1e-10)
    list(coefficients = -coef(found))
  },
  "VGAM::rrvglm" = function() {
    found <- rrvglm(factor(y) ~ x, multinomial(refLevel = 1), frame, epsilon = 1e-10)
    list(coefficients = coef(found, matrix = TRUE)[, max(y)])
  }
)
best <- Inf
for (attempt in seq_len(as.integer(given[4]))) {
  best <- min(best, system.time(found <- fit())[["elapsed"]])
  if (best > 3) break
}
cat(as.character(packageVersion(package)), sprintf("%.17g", c(best, tail(coef(found), ncol(x)))))
