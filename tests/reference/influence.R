# Residuals, leverage and Cook's distance of binary fits, row by row.

source("tests/reference/common.R")

by_row <- function(case, expand) {
  rows <- rows_of(case, expand)
  fit <- fit_case(case, rows)
  table <- cbind(
    sapply(c("response", "pearson", "deviance"), residuals, object = fit),
    leverage = hatvalues(fit), cooks_distance = cooks.distance(fit)
  )
  rownames(table) <- rows$.position
  table[!duplicated(rows$.position), ]
}

expect <- function(case) {
  c(
    list(individual = by_row(case, expand = TRUE)),
    if (!is.null(case$options$freq_weights)) list(weighted = by_row(case, expand = FALSE))
  )
}

write_topic("influence", expect, list(
  unordered_case("endometrial", "endometrial", "HG ~ PI + EH"),
  unordered_case("offset", "synthetic", "outcome ~ x + z + group", offset = "shift"),
  unordered_case("esoph", "esoph", "status ~ age + alcohol + tobacco", freq_weights = "n")
))
