# Tests of parallel slopes: by likelihood ratio, and Brant's from separate binary fits.

source("tests/reference/common.R")

by_likelihood_ratio <- function(case, sets) {
  fit <- fit_case(case)
  tests <- t(sapply(sets, function(terms) {
    case$options$nonparallel <- paste(terms, collapse = " + ")
    lr_test(fit_case(case), fit)
  }))
  own <- ordinal::nominal_test(fit)[-1, c("LRT", "Df", "Pr(>Chi)")]
  agree(tests[rownames(own), ], as.matrix(own))
  tests
}

# The tests whose unconstrained fit gives some class a negative probability at some row.
crossed <- function(case, sets) {
  rows <- rows_of(case)
  rows <- rows[setdiff(names(rows), ".y")]
  I(names(Filter(function(terms) {
    case$options$nonparallel <- paste(terms, collapse = " + ")
    min(predict(fit_case(case), rows)$fit) < 0
  }, sets)))
}

by_brant <- function(case, sets) {
  rows <- rows_of(case)
  cuts <- seq_len(nlevels(rows$.y) - 1)
  fits <- lapply(cuts, function(j) {
    binary <- modifyList(case, list(model = "MixtureLogit"))
    fit_case(binary, transform(rows, .y = factor(as.integer(.y) > j)))
  })
  x <- model.matrix(fits[[1]])
  block <- function(j, l) {
    shared <- rows$.w * fitted(fits[[max(j, l)]]) * (1 - fitted(fits[[min(j, l)]]))
    vcov(fits[[j]]) %*% crossprod(x, shared * x) %*% vcov(fits[[l]])
  }
  cov <- do.call(rbind, lapply(cuts, function(j) do.call(cbind, lapply(cuts, block, j = j))))
  t(sapply(sets, function(terms) {
    tested <- attr(x, "assign") %in% match(terms, term_labels(case$formula))
    contrast <- diff(diag(length(cuts))) %x% diag(ncol(x))[tested, , drop = FALSE]
    gaps <- contrast %*% c(sapply(fits, coef))
    chi_square(sum(gaps * solve(contrast %*% cov %*% t(contrast), gaps)), nrow(contrast))
  }))
}

expect <- function(case) {
  terms <- term_labels(case$formula)
  sets <- c(setNames(as.list(terms), terms), list(overall = terms))
  c(
    if (is.null(case$crossing)) list(lr = by_likelihood_ratio(case, sets)),
    if (is.null(case$crossing)) list(crossed = crossed(case, sets)),
    if (link_of(case) == "logit") list(brant = by_brant(case, sets))
  )
}

write_topic("parallel", expect, list(
  ordinal_case("pneumo", "pneumo", "severity ~ log_exposure", freq_weights = "n"),
  # clm rejects a non-parallel fit here, since its curves cross.
  c(ordinal_case("wcgs", "wcgs", "grade ~ age + sbp + chol + cigarettes"), crossing = TRUE),
  ordinal_case("logit", "synthetic", "grade ~ x + z + group"),
  ordinal_case("weights", "synthetic", "grade ~ x + z + group", freq_weights = "w"),
  ordinal_case("probit", "synthetic", "grade ~ x + z + group", link = "probit")
))
