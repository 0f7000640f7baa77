# Measures of performance, from rms and pROC, and their design-based errors, from survey.
# Run from the top of the repository: Rscript tests/reference/validation.R
suppressMessages({
  library(rms)
  library(pROC)
  library(survey)
})

wcgs <- na.omit(read.csv("datasets/wcgs.csv")[c("chd", "age", "chol", "sbp", "cigarettes", "weight")])
wcgs$y <- as.integer(wcgs$chd == "yes")
old <- wcgs[1:500, ]
new <- wcgs[-(1:500), ]
full <- lrm(y ~ age + chol + sbp + cigarettes + weight, old, x = TRUE, y = TRUE, eps = 1e-10)
small <- lrm(y ~ age + cigarettes, old, eps = 1e-10)

curve <- function(fit, rows) roc(rows$y, round(predict(fit, rows), 9), direction = "<", quiet = TRUE)
judged <- function(rows) {
  risk <- predict(full, rows, type = "fitted")
  design <- svydesign(~1, weights = ~one, data = cbind(rows, score = qlogis(risk), one = 1))
  line <- svyglm(y ~ score, design, family = quasibinomial, epsilon = 1e-12)
  paired <- roc.test(curve(full, rows), curve(small, rows), method = "delong")
  list(
    val_prob = unname(val.prob(risk, rows$y, pl = FALSE)[c("C (ROC)", "Brier", "Intercept", "Slope")]),
    delong = as.numeric(ci.auc(curve(full, rows))),
    delong_tied = as.numeric(ci.auc(curve(small, rows), conf.level = 0.9)),
    line_se = unname(SE(line)) * sqrt(1 - 1 / nrow(rows)),
    z = unname(paired$statistic), pvalue = paired$p.value
  )
}

set.seed(1)
optimism <- validate(full, B = 1500)[c("Dxy", "B", "Intercept", "Slope"), "optimism"]
jsonlite::write_json(
  list(cases = list(
    training = judged(old), new = judged(new), optimism = unname(optimism) * c(0.5, 1, 1, 1)
  )),
  "tests/reference/validation.json",
  auto_unbox = TRUE, digits = NA, pretty = TRUE
)
