# The adjacent-category, continuation-ratio, stereotype, location-scale and skew models:
# families.json. Also writes wine.csv and soup.csv (from the package ordinal), housing.csv
# (MASS) and pain.csv (VGAM's backPain), with the classes numbered from the lowest.

source("tests/reference/common.R")

counted <- function(frame) aggregate(list(n = rep(1, nrow(frame))), frame, sum)
tables <- list(
  wine = with(ordinal::wine, data.frame(rating = as.integer(rating), temp, contact)),
  soup = with(ordinal::soup, counted(data.frame(
    sureness = as.integer(SURENESS), product = PROD, day = paste0("day", DAY), gender = GENDER
  ))),
  housing = with(MASS::housing, data.frame(
    satisfaction = as.integer(Sat), influence = Infl, type = Type, contact = Cont, n = Freq
  )),
  pain = with(VGAM::backPain, data.frame(relief = as.integer(pain), x1, x2, x3))
)
for (name in names(tables)) {
  path <- file.path("tests/reference", paste0(name, ".csv"))
  write.csv(tables[[name]], path, row.names = FALSE, quote = FALSE)
}
read_frame <- function(name) {
  read.csv(file.path("tests/reference", paste0(name, ".csv")), stringsAsFactors = TRUE)
}

family_of <- function(case) c(case$options$family, "cumulative")[1]
columns_of <- function(terms, rows) {
  model.matrix(as.formula(paste(c("~ 1", terms), collapse = " + ")), rows)[, -1, drop = FALSE]
}

# The columns with one slope (x), with one at each threshold (w), and of the scale (z).
layout_of <- function(case, rows) {
  own <- term_labels(paste(c("~ 1", case$options$nonparallel), collapse = " + "))
  classes <- levels(rows$.y)
  list(
    x = columns_of(setdiff(term_labels(case$formula), own), rows), w = columns_of(own, rows),
    z = columns_of(case$options$scale, rows), classes = classes,
    cuts = paste0(head(classes, -1), "|", classes[-1])
  )
}

# Each model's probabilities, from its definition, as a function of our named parameters.
probabilities <- function(case, rows) {
  with(layout_of(case, rows), function(params) {
    part <- function(columns, prefix = "") {
      c(columns %*% params[sprintf("%s%s", prefix, colnames(columns))])
    }
    if (family_of(case) == "stereotype") {
      scores <- c(0, params[sprintf("score:%s", head(classes[-1], -1))], 1)
      levels <- c(0, params[paste0(classes[-1], ":Intercept")])
      odds <- exp(t(levels + outer(scores, part(x) + rows$.offset)))
      return(odds / rowSums(odds))
    }
    ends <- sapply(cuts, function(cut) params[cut] - part(x) - part(w, paste0(cut, ":")) - rows$.offset)
    below <- switch(link_of(case),
      logit = plogis, probit = pnorm, cauchit = pcauchy,
      cloglog = function(t) -expm1(-exp(t)), loglog = function(t) exp(-exp(-t)),
      skew = function(t) 1 - (1 + params[["skew"]] * exp(t))^(-1 / params[["skew"]])
    )(ends / exp(part(z, "scale:")))
    odds <- switch(family_of(case),
      cumulative = cbind(below, 1) - cbind(0, below),
      adjacent = exp(t(apply(cbind(0, -ends), 1, cumsum))),
      continuation = cbind(below, 1) * t(apply(cbind(1, 1 - below), 1, cumprod))
    )
    odds / rowSums(odds)
  })
}

by_clm <- function(case, rows) {
  own <- case$options$nonparallel
  labels <- setdiff(term_labels(case$formula), own)
  arguments <- list(reformulate(c(labels, "offset(.offset)"), ".y"), data = rows, weights = rows$.w)
  if (!is.null(own)) arguments$nominal <- reformulate(own)
  if (!is.null(case$options$scale)) arguments$scale <- reformulate(case$options$scale)
  skew <- link_of(case) == "skew"
  arguments$link <- if (skew) "Aranda-Ordaz" else link_of(case)
  arguments$control <- list(gradTol = 1e-9, maxIter = 500, convergence = "silent")
  fit <- suppressMessages(suppressWarnings(do.call(ordinal::clm, arguments)))
  params <- c(estimates(fit)$params)
  names(params)[names(params) == "lambda"] <- "skew"
  at <- length(fit$alpha) + length(fit$beta) + seq_along(fit$zeta)
  names(params)[at] <- paste0("scale:", names(fit$zeta))
  list(params = params, llf = loglik(fit))
}

# VGAM's acat has log P(j+1)/P(j) as its predictor, and sratio has F^-1 P(Y = j | Y >= j).
by_vglm <- function(case, rows) {
  layout <- layout_of(case, rows)
  adjacent <- family_of(case) == "adjacent"
  own <- case$options$nonparallel
  parallel <- if (is.null(own)) TRUE else as.formula(paste("FALSE ~ 1 +", own))
  family <- if (adjacent) {
    VGAM::acat(parallel = parallel)
  } else {
    do.call(VGAM::sratio, list(paste0(link_of(case), "link"), parallel = parallel))
  }
  sign <- if (adjacent) 1 else -1
  fit <- do.call(VGAM::vglm, list(update(as.formula(case$formula), ordered(.y) ~ .), family,
    data = rows, weights = rows$.w, offset = matrix(sign * rows$.offset, nrow(rows), length(layout$cuts)),
    criterion = "coefficients", epsilon = 1e-11, maxit = 200
  ))
  table <- sign * VGAM::coefvlm(fit, matrix.out = TRUE)
  list(params = from_table(table, layout), llf = loglik(fit))
}

# From a table of terms by thresholds, for x'b - threshold.
from_table <- function(table, layout) {
  with(layout, c(
    setNames(table[colnames(x), 1], colnames(x)),
    setNames(c(table[colnames(w), ]), sprintf("%s:%s", rep(cuts, each = ncol(w)), colnames(w))),
    setNames(-table[1, ], cuts)
  ))
}

by_rrvglm <- function(case, rows) {
  layout <- layout_of(case, rows)
  k <- length(layout$classes)
  fits <- lapply(1:5, function(seed) {
    set.seed(seed)
    suppressWarnings(do.call(VGAM::rrvglm, list(
      update(as.formula(case$formula), .y ~ .), VGAM::multinomial(refLevel = 1),
      data = rows, weights = rows$.w, epsilon = 1e-13, maxit = 500
    )))
  })
  fit <- fits[[which.max(sapply(fits, loglik))]]
  table <- VGAM::coefvlm(fit, matrix.out = TRUE)
  list(llf = loglik(fit), params = c(
    table[-1, k - 1],
    setNames(table[2, -(k - 1)] / table[2, k - 1], paste0("score:", layout$classes[-c(1, k)])),
    setNames(table[1, ], paste0(layout$classes[-1], ":Intercept"))
  ))
}

# The package's estimate, finished by Newton steps on the likelihood as it is defined.
expect_ml <- function(case) {
  rows <- rows_of(case)
  by_package <- switch(family_of(case), cumulative = by_clm, stereotype = by_rrvglm, by_vglm)
  found <- by_package(case, rows)
  prob <- probabilities(case, rows)
  named <- function(values) setNames(values, names(found$params))
  value <- function(params) sum(rows$.w * log(prob(named(params))[cbind(seq_len(nrow(rows)), rows$.y)]))
  params <- found$params
  skew <- link_of(case) == "skew"
  for (iteration in seq_len(if (skew) 5 else 2)) {
    hessian <- numDeriv::hessian(function(step) value(params + step), 0 * params, method.args = list(eps = 0.02))
    score <- numDeriv::grad(function(step) value(params + step), 0 * params, method.args = list(eps = 0.02))
    params <- params - solve(hessian, score)
  }
  if (case$id == "soup-skew") { # clm stops short here, with the skew at 0.47 for 0.33
    stopifnot(value(params) > found$llf)
  } else {
    agree(found$params, params, if (skew || family_of(case) == "stereotype") 2e-3 else 1e-7)
    agree(found$llf, value(params), 1e-8)
  }
  shown <- round(seq(1, nrow(rows), length.out = 5))
  at <- function(params) c(prob(named(params))[shown, ])
  jacobian <- numDeriv::jacobian(at, params)
  labelled <- function(values) matrix(values, 5, dimnames = list(rows$.position[shown], levels(rows$.y)))
  list(
    params = params, bse = named(sqrt(diag(solve(-hessian)))), llf = value(params),
    prob = labelled(at(params)), prob_se = labelled(sqrt(rowSums(jacobian %*% solve(-hessian) * jacobian)))
  )
}

# brglm2: bracl for adjacent categories, and a binary fit to the rows at risk at each
# threshold for continuation ratios.
expect_firth <- function(case) {
  library(brglm2)
  rows <- rows_of(case, expand = TRUE)
  layout <- layout_of(case, rows)
  cuts <- length(layout$cuts)
  control <- list(type = "AS_mean", epsilon = 1e-12, maxit = 2000, slowit = 0.5)
  if (family_of(case) == "adjacent") { # bracl has log P(j)/P(j+1), with the thresholds first
    rows$.y <- ordered(rows$.y)
    formula <- update(as.formula(case$formula), .y ~ .)
    fit <- do.call("bracl", c(list(formula, data = rows, parallel = TRUE), control))
    names <- c(layout$cuts, colnames(layout$x))
    params <- coef(fit) * ifelse(seq_along(names) > cuts, -1, 1)
  } else {
    risk <- which(outer(as.integer(rows$.y), seq_len(cuts), ">="), arr.ind = TRUE)
    row <- risk[, 1]
    at <- diag(cuts)[risk[, 2], ]
    own <- lapply(seq_len(cuts), function(j) -layout$w[row, , drop = FALSE] * at[, j])
    design <- cbind(-layout$x[row, ], do.call(cbind, own), at)
    names <- with(layout, c(colnames(x), sprintf("%s:%s", rep(cuts, each = ncol(w)), colnames(w)), cuts))
    colnames(design) <- names
    stops <- as.integer(rows$.y)[row] == risk[, 2]
    fit <- do.call("glm", c(
      list(stops ~ 0 + design, binomial, offset = -rows$.offset[row], method = "brglmFit"), control
    ))
    params <- coef(fit)
  }
  list(params = setNames(params, names), bse = setNames(sqrt(diag(vcov(fit))), names))
}

on <- function(data, formula, ...) {
  fixed <- list(...)
  function(id, ...) do.call(ordinal_case, c(list(paste0(data, "-", id), data, formula), fixed, list(...)))
}
wine <- on("wine", "rating ~ temp + contact")
soup <- on("soup", "sureness ~ product + day + gender", freq_weights = "n")
housing <- on("housing", "satisfaction ~ influence + type + contact", freq_weights = "n")
pain <- on("pain", "relief ~ x1 + x2 + x3")
synthetic <- on("synthetic", "grade ~ x + z + group", freq_weights = "w", offset = "shift")
each <- function(studies, ...) lapply(studies, function(study) study(...))
four <- c(wine, soup, housing, synthetic)
firth <- function(cases) lapply(cases, c, list(fit = list(method = "firth")))

write_topic("families", function(case) if (is.null(case$fit)) expect_ml(case) else expect_firth(case), c(
  each(four, "adjacent", family = "adjacent"),
  each(four, "continuation", family = "continuation"),
  each(c(wine, soup, housing, pain), "stereotype", family = "stereotype"),
  lapply(c("probit", "cloglog", "cauchit"), function(link) {
    housing(paste0("continuation-", link), family = "continuation", link = link)
  }),
  lapply(c("adjacent", "continuation"), function(family) {
    soup(paste0(family, "-nonparallel"), family = family, nonparallel = "product")
  }),
  lapply(c("adjacent", "continuation"), function(family) {
    synthetic(paste0(family, "-nonparallel"), family = family, nonparallel = "z + group")
  }),
  list(
    wine("scale", scale = "temp"),
    soup("scale", scale = "product", link = "probit"),
    soup("scale-nonparallel", scale = "product", nonparallel = "day"),
    housing("scale", scale = "contact + influence", link = "cloglog"),
    synthetic("scale", scale = "z + group"),
    wine("skew", link = "skew"),
    soup("skew", link = "skew"),
    housing("skew", link = "skew"),
    synthetic("skew", link = "skew")
  ),
  firth(c(
    each(c(wine, pain), "adjacent-firth", family = "adjacent"),
    each(c(wine, synthetic), "continuation-firth", family = "continuation"),
    list(wine("continuation-nonparallel-firth", family = "continuation", nonparallel = "temp"))
  ))
))
