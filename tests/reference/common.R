# Shared by every topic: read the data, fit a case in R, name its parameters as
# logisticdisc does, and write the JSON.

options(warn = 2, contrasts = c("contr.patsy", "contr.patsy"))
LINKS <- c("logit", "probit", "cloglog", "loglog", "cauchit")

# Treatment contrasts, for ordered factors too, under patsy's column names.
contr.patsy <- function(n, ...) {
  coding <- contr.treatment(n)
  colnames(coding) <- sprintf("[T.%s]", n[-1])
  coding
}

# The same frames as frame() in __init__.py.
read_frame <- function(name) {
  folder <- if (name == "synthetic") "tests/reference" else "datasets"
  path <- file.path(folder, paste0(name, ".csv"))
  frame <- read.csv(path, na.strings = "", stringsAsFactors = TRUE)
  switch(name,
    esoph = transform(frame,
      status = relevel(status, "control"),
      alcohol = factor(alcohol, c("0-39", "40-79", "80-119", "120+"))
    ),
    wcgs = transform(frame,
      behavior = relevel(behavior, "B"),
      typechd = factor(typechd, c("none", "infarction", "silent", "angina")),
      grade = factor(typechd, c("none", "angina", "silent", "infarction"),
        labels = c("none", "angina", "infarction", "infarction")
      ),
      log_followup = log(followup_days)
    ),
    pneumo = transform(frame,
      severity = relevel(severity, "normal"), log_exposure = log(exposure)
    ),
    cushings = transform(frame,
      log_thc = log(tetrahydrocortisone), log_preg = log(pregnanetriol)
    ),
    frame
  )
}

# A case is a logisticdisc call: the model, a data set, a formula and the options.
case_maker <- function(model) {
  function(id, data, formula, ...) {
    options <- list(...)
    names(options) <- as.character(names(options)) # so that none is {} in JSON
    list(id = id, model = model, data = data, formula = formula, options = options)
  }
}
unordered_case <- case_maker("MixtureLogit")
ordinal_case <- case_maker("OrdinalLogit")

term_labels <- function(formula) labels(terms(as.formula(formula)))
link_of <- function(case) c(case$options$link, "logit")[1]

# The complete rows, with their response, weight, offset and position from 0.
# `expand` repeats each row in place of weighting it.
rows_of <- function(case, expand = FALSE) {
  rows <- read_frame(case$data)
  variables <- all.vars(as.formula(case$formula))
  column <- function(name, default) if (is.null(name)) default else rows[[name]]
  rows$.y <- factor(rows[[variables[1]]])
  if (!is.null(case$options$reference)) rows$.y <- relevel(rows$.y, case$options$reference)
  rows$.w <- column(case$options$freq_weights, 1)
  rows$.offset <- column(case$options$offset, 0)
  rows$.position <- seq_len(nrow(rows)) - 1
  rows <- rows[complete.cases(rows[variables]), ]
  if (expand) transform(rows[rep(seq_len(nrow(rows)), rows$.w), ], .w = 1) else rows
}

# clm for an ordinal case, else glm or vglm. glm reports the information from
# before its final step, so it is run again from the solution.
fit_case <- function(case, rows = rows_of(case), labels = term_labels(case$formula)) {
  nominal <- term_labels(paste(c("~ 1", case$options$nonparallel), collapse = " + "))
  formula <- reformulate(c("1", setdiff(labels, nominal)), ".y")
  with_offset <- list(update(formula, ~ . + offset(.offset)), data = rows, weights = rows$.w)
  if (case$model == "OrdinalLogit") {
    if (length(nominal)) with_offset$nominal <- reformulate(nominal)
    control <- list(gradTol = 1e-10, relTol = 1e-12, maxIter = 500)
    return(do.call(ordinal::clm, c(with_offset, list(link = link_of(case), control = control))))
  }
  if (nlevels(rows$.y) == 2) {
    arguments <- c(with_offset, family = "binomial", epsilon = 1e-14, maxit = 100)
    return(do.call("glm", c(arguments, list(start = coef(do.call("glm", arguments))))))
  }
  do.call(VGAM::vglm, list(formula, VGAM::multinomial(refLevel = 1),
    data = rows, weights = rows$.w, offset = matrix(rows$.offset, nrow(rows), nlevels(rows$.y) - 1),
    criterion = "coefficients", epsilon = 1e-11, maxit = 100
  ))
}

# Translate R's parameter names.
our_names <- function(fit, names) {
  names <- sub("(Intercept)", "Intercept", names, fixed = TRUE)
  if (inherits(fit, "vglm")) {
    class <- colnames(fit@y)[1 + as.integer(sub(".*:", "", names))]
    return(paste0(class, ":", sub(":[0-9]+$", "", names)))
  }
  sub(":Intercept$", "", sub("^(\\w+\\|\\w+)\\.", "\\1:", names))
}

# Estimates and covariance in our names and signs: clm negates non-parallel slopes.
estimates <- function(fit) {
  params <- if (isS4(fit)) VGAM::coefvlm(fit) else coef(fit)
  cov <- if (isS4(fit)) VGAM::vcovvlm(fit) else vcov(fit)
  names <- our_names(fit, names(params))
  sign <- ifelse(grepl("\\|.*:", names), -1, 1)
  list(
    params = setNames(sign * params, names),
    cov_params = matrix(cov * outer(sign, sign), length(names), dimnames = list(names, names))
  )
}

# vglm's own value would count the multinomial coefficients of weighted rows.
loglik <- function(fit) {
  if (!isS4(fit)) return(as.numeric(logLik(fit)))
  sum(c(VGAM::weights(fit, type = "prior")) * fit@y * log(fit@fitted.values))
}

chi_square <- function(statistic, df) {
  c(statistic = unname(statistic), df = df, pvalue = pchisq(unname(statistic), df, lower.tail = FALSE))
}

lr_test <- function(full, restricted) {
  df <- length(estimates(full)$params) - length(estimates(restricted)$params)
  chi_square(2 * (loglik(full) - loglik(restricted)), df)
}

# Stop unless two routes to the same values agree.
agree <- function(first, second, tolerance = 1e-8) {
  gap <- max(abs(first - second) / pmax(1, abs(second)))
  if (!(gap < tolerance)) stop("two references differ by ", gap)
}

# Named vectors and matrices take the form of pandas' "split" orientation.
for_json <- function(value) {
  if (is.matrix(value)) {
    list(index = I(type_index(rownames(value))), columns = I(colnames(value)), data = unname(value))
  } else if (is.list(value)) {
    lapply(value, for_json)
  } else if (!is.null(names(value))) {
    list(index = I(type_index(names(value))), data = I(unname(value)))
  } else {
    value
  }
}
type_index <- function(labels) type.convert(labels, as.is = TRUE)

# `expect(case)` gives a case's expected values.
write_topic <- function(topic, expect, cases) {
  cases <- lapply(cases, function(case) {
    message(topic, ": ", case$id)
    c(case, list(expected = for_json(expect(case))))
  })
  used <- intersect(c("brglm2", "MASS", "numDeriv", "ordinal", "sandwich", "VGAM"), loadedNamespaces())
  versions <- c(R = format(getRversion()), sapply(used, packageDescription, fields = "Version"))
  jsonlite::write_json(list(versions = as.list(versions), cases = cases),
    file.path("tests/reference", paste0(topic, ".json")),
    digits = I(15), auto_unbox = TRUE, pretty = TRUE
  )
}
