# Likelihoods written from their definitions, for what no R package gives exactly.
# Each is a list of functions of the named parameter vector.

design_of <- function(case, rows) {
  x <- model.matrix(as.formula(case$formula), rows)
  colnames(x)[1] <- "Intercept"
  x
}

indicators <- function(rows) diag(nlevels(rows$.y))[rows$.y, ]

# `firth` adds half the log determinant of the information.
multinomial_likelihood <- function(case, rows = rows_of(case), firth = FALSE) {
  x <- design_of(case, rows)
  y <- indicators(rows)
  others <- seq_len(ncol(y))[-1]
  prefixes <- if (ncol(y) == 2) "" else paste0(levels(rows$.y)[-1], ":")
  names <- c(t(outer(prefixes, colnames(x), paste0)))
  prob <- function(params) {
    odds <- exp(cbind(0, x %*% matrix(params[names], ncol(x)) + rows$.offset))
    odds / rowSums(odds)
  }
  information <- function(params) {
    p <- prob(params)
    block <- function(s, t) crossprod(x, rows$.w * p[, s] * ((s == t) - p[, t]) * x)
    do.call(rbind, lapply(others, function(s) do.call(cbind, lapply(others, block, s))))
  }
  value <- function(params) {
    penalty <- if (firth) c(determinant(information(params))$modulus) / 2 else 0
    sum(rows$.w * log(rowSums(y * prob(params)))) + penalty
  }
  score <- function(params) {
    total <- setNames(c(crossprod(x, rows$.w * (y - prob(params))[, -1])), names)
    if (firth) {
      inverse <- solve(information(params))
      total <- total + sapply(names, function(name) { # complex-step derivatives
        sum(inverse * Im(information(params + 1e-20i * (names(params) == name)))) / 2e-20
      })
    }
    total[names(params)]
  }
  list(value = value, score = score, prob = prob)
}

# P(Y <= j) = F(theta_j - x'b - w'b_j - offset), with the outer limits exactly 0 and 1.
cumulative_likelihood <- function(case, rows = rows_of(case)) {
  x <- design_of(case, rows)
  y <- indicators(rows)
  cuts <- paste0(head(levels(rows$.y), -1), "|", levels(rows$.y)[-1])
  link <- switch(link_of(case),
    logit = c(plogis, dlogis),
    probit = c(pnorm, dnorm),
    cauchit = c(pcauchy, dcauchy),
    cloglog = c(function(t) -expm1(-exp(t)), function(t) exp(t - exp(t))),
    loglog = c(function(t) exp(-exp(-t)), function(t) exp(-t - exp(-t)))
  )
  # The derivative of one cut's linear predictor by each parameter.
  slopes <- function(cut, names) {
    column <- match(sub(paste0(cut, ":"), "", names, fixed = TRUE), colnames(x))
    result <- -x[, column, drop = FALSE]
    result[, is.na(column)] <- 0
    result[, names == cut] <- 1
    result
  }
  linear <- function(params) {
    sapply(cuts, function(cut) slopes(cut, names(params)) %*% params - rows$.offset)
  }
  prob <- function(params) {
    below <- link[[1]](linear(params))
    cbind(below, 1) - cbind(0, below)
  }
  observed <- function(params) rowSums(y * prob(params))
  score <- function(params) {
    by_cut <- rows$.w / observed(params) * link[[2]](linear(params)) * (y[, -ncol(y)] - y[, -1])
    parts <- sapply(seq_along(cuts), function(j) by_cut[, j] %*% slopes(cuts[j], names(params)))
    setNames(rowSums(parts), names(params))
  }
  value <- function(params) sum(rows$.w * log(pmax(observed(params), 0)))
  list(value = value, score = score, prob = prob)
}

likelihood_of <- function(case, rows = rows_of(case)) {
  family <- if (case$model == "OrdinalLogit") cumulative_likelihood else multinomial_likelihood
  family(case, rows)
}

observed_information <- function(likelihood, params) {
  hessian <- numDeriv::jacobian(likelihood$score, params, method.args = list(d = 1e-3))
  matrix(-(hessian + t(hessian)) / 2, length(params), dimnames = list(names(params), names(params)))
}

# Maximise with the parameters in `fixed` held: BFGS, then Newton steps.
maximise <- function(likelihood, start, fixed = NULL) {
  start[names(fixed)] <- fixed
  free <- !names(start) %in% names(fixed)
  value <- function(part) likelihood$value(replace(start, free, part))
  score <- function(part) likelihood$score(replace(start, free, part))[free]
  control <- list(fnscale = -1, reltol = 1e-12, maxit = 1000)
  part <- optim(start[free], value, score, method = "BFGS", control = control)$par
  hessian <- optimHess(part, value, score, control = list(ndeps = rep(1e-6, sum(free))))
  stopifnot(eigen(hessian)$values < 0)
  for (iteration in 1:20) {
    step <- solve(hessian, score(part))
    part <- part - step
    if (max(abs(step)) < 1e-11) return(replace(start, free, part))
  }
  stop("no convergence")
}

# The 95% limits of each parameter: where `profile(name, value)` has fallen far enough.
profile_limits <- function(profile, params, se) {
  t(sapply(names(params), function(name) {
    target <- profile(name, params[[name]]) - qchisq(0.95, 1) / 2
    sapply(c(lower = -1, upper = 1), function(side) {
      at <- function(distance) params[[name]] + side * distance * se[[name]]
      excess <- function(distance) profile(name, at(distance)) - target
      far <- 1.5
      while (excess(far) > 0) far <- far + 0.5
      at(uniroot(excess, c(if (far > 1.5) far - 0.5 else 0, far), tol = 1e-11)$root)
    })
  }))
}

# Each restricted fit starts where the normal approximation puts its maximum.
direct_profile <- function(likelihood, found) {
  function(name, value) {
    direction <- found$cov_params[, name] / found$cov_params[name, name]
    start <- found$params + direction * (value - found$params[[name]])
    likelihood$value(maximise(likelihood, start, setNames(value, name)))
  }
}
