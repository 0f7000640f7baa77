# Survey samples, by the survey package. synthetic.csv is given a design by with_design(),
# as it is in tests/parts/sampling/test_survey.py.

source("tests/reference/common.R")
suppressMessages(library(survey))

with_design <- function(name) {
  frame <- read_frame(name)
  if (name == "nhanes") {
    return(transform(frame,
      race = factor(race, c("hispanic", "white", "black", "other")), sex = relevel(sex, "male"),
      domain = race == "other" & age == "60+" | race == "black" & age == "40-59"
    ))
  }
  frame <- transform(frame, weight = w * exp(shift), stratum = cluster %% 4)
  transform(frame,
    clusters_in_all = 12 + 10 * stratum, units_in_all = 150 + 100 * stratum,
    lonely = ifelse(cluster == 7, 9, stratum), domain = cluster > 9 & z > -1
  )
}

design_of <- function(case) {
  given <- case$design
  side <- function(name) if (!is.null(name)) reformulate(name)
  design <- svydesign(reformulate(c(given$clusters, "1")[1]),
    strata = side(given$strata), weights = side(given$weights),
    fpc = side(given$population_size), nest = TRUE, data = with_design(case$data)
  )
  if (is.null(case$options$subset)) design else subset(design, domain)
}

# Fitted to convergence, and then again, since glm's information lags a step behind.
binary <- function(case, design) {
  formula <- as.formula(paste(case$formula, if (!is.null(case$options$offset)) "+ offset(shift)"))
  call <- list(formula, design, family = quasibinomial(), epsilon = 1e-14, maxit = 100)
  fit <- do.call(svyglm, c(call, list(start = coef(do.call(svyglm, call)))))
  last <- tail(term_labels(case$formula), 1)
  wald <- regTermTest(fit, last, df = Inf)
  c(estimates(fit), list(last_term = c(statistic = drop(wald$chisq), df = wald$df)))
}

# svyolr's information is a finite difference, so its steps are made small.
ordinal <- function(case, design) {
  formula <- as.formula(paste(case$formula, if (!is.null(case$options$offset)) "+ offset(shift)"))
  method <- sub("logit", "logistic", link_of(case))
  size <- length(coef(svyolr(formula, design)))
  control <- list(reltol = 1e-16, maxit = 5000, ndeps = rep(1e-5, size))
  fit <- svyolr(formula, design, method = method, control = control)
  list(params = coef(fit), cov_params = vcov(fit))
}

# The package has no multinomial model, so it is handed VGAM's weighted scores.
multinomial <- function(case, design) {
  rows <- transform(design$variables, .y = kind, .w = weights(design), .offset = 0)
  fit <- suppressWarnings(fit_case(case, rows))
  by_logit <- VGAM::weights(fit, type = "working", deriv.arg = TRUE)$deriv
  scores <- do.call(cbind, lapply(seq_len(ncol(fit@x)), function(j) fit@x[, j] * by_logit))
  found <- estimates(fit)
  influence <- scores %*% found$cov_params
  found$cov_params[] <- svyrecvar(influence, design$cluster, design$strata, design$fpc)
  found
}

expect <- function(case) {
  options(survey.lonely.psu = if (is.null(case$design$lonely)) "fail" else "adjust")
  whole <- design_of(modifyList(case, list(options = list(subset = NULL))))
  fitter <- switch(sub(" .*", "", case$formula), grade = ordinal, kind = multinomial, binary)
  c(fitter(case, design_of(case)), df = degf(whole))
}

surveyed <- function(maker, id, response, design, ...) {
  c(maker(id, "synthetic", paste(response, "~ x + z + group"), ...), list(design = design))
}
weighted <- list(weights = "weight")
stratified <- c(weighted, strata = "stratum")
full <- c(stratified, clusters = "cluster")
finite <- c(full, population_size = "clusters_in_all")
nhanes <- list(design = c(stratified, clusters = "psu"))

write_topic("survey", expect, list(
  c(unordered_case("nhanes", "nhanes", "high_chol ~ sex + age + race"), nhanes),
  c(unordered_case("nhanes-domain", "nhanes", "high_chol ~ sex", subset = "domain"), nhanes),
  surveyed(unordered_case, "weights", "outcome", weighted),
  surveyed(unordered_case, "clusters", "outcome", c(weighted, clusters = "cluster")),
  surveyed(unordered_case, "finite-units-domain", "outcome",
    c(stratified, population_size = "units_in_all"),
    subset = "domain"
  ),
  surveyed(unordered_case, "finite-offset", "outcome", finite, offset = "shift"),
  surveyed(unordered_case, "domain", "outcome", full, subset = "domain"),
  surveyed(unordered_case, "lonely", "outcome",
    c(weighted, strata = "lonely", clusters = "cluster", lonely = "center")
  ),
  surveyed(unordered_case, "multinomial", "kind", full),
  surveyed(unordered_case, "multinomial-finite-domain", "kind", finite, subset = "domain"),
  surveyed(ordinal_case, "ordinal", "grade", full),
  surveyed(ordinal_case, "ordinal-finite-domain", "grade", finite, subset = "domain", offset = "shift"),
  surveyed(ordinal_case, "probit", "grade", stratified, link = "probit")
))
