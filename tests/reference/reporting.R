# Contrasts, standardised risks, tests of non-linearity and pooling.

source("tests/reference/common.R")
suppressMessages({
  library(rms)
  library(survey)
})
options(warn = 1, contrasts = c("contr.treatment", "contr.treatment"))

wcgs <- subset(read_frame("wcgs"), !is.na(chol))
synthetic <- read_frame("synthetic")
exact_glm <- function(formula, data) {
  fit <- glm(formula, binomial, data, epsilon = 1e-14)
  glm(formula, binomial, data, epsilon = 1e-14, start = coef(fit))
}
log_ratios <- function(estimate, se) list(estimate = I(unname(estimate)), se = I(unname(se)))
of_emmeans <- function(grid) {
  table <- summary(emmeans::contrast(grid, "trt.vs.ctrl", adjust = "none"))
  log_ratios(table$estimate, table$SE)
}
of_rms <- function(...) with(rms::contrast(...), log_ratios(Contrast, SE))

# emmeans: a factor at three ages; a number at each level of a factor; ordered classes.
crossed <- exact_glm(chd ~ behavior * age + log(chol), wcgs)
graded <- ordinal::clm(grade ~ group * x + z, data = synthetic, gradTol = 1e-10)
means_of <- function(specs, ...) emmeans::emmeans(crossed, specs, at = list(...), data = wcgs)
emmeans <- list(
  factor = of_emmeans(means_of(~ behavior | age, age = c(40, 50, 58))),
  number = of_emmeans(means_of(~ age | behavior, age = c(42, 50))),
  logarithm = of_emmeans(means_of(~chol, chol = c(200, 250, 300))),
  ordinal = of_emmeans(emmeans::emmeans(graded, ~ group | x, at = list(x = 1), mode = "latent"))
)

# rms: a spline that interacts with a factor.
curved <- lrm(chd ~ rcs(sbp, c(110, 120, 135, 160)) * behavior + age, wcgs, eps = 1e-8)
at <- function(sbp, behavior) list(sbp = sbp, behavior = behavior, age = 45)
plain <- exact_glm(chd ~ rcs(sbp, c(110, 120, 135, 160)) + age, wcgs)
bends <- coef(plain)[3:4]
rms <- list(
  spline = of_rms(curved, at(c(140, 180), "A"), at(120, "A")),
  factor = of_rms(curved, at(c(115, 150), "A"), at(c(115, 150), "B")),
  nonlinear_wald = drop(bends %*% solve(vcov(plain)[3:4, 3:4], bends)),
  nonlinear_lr = deviance(exact_glm(chd ~ sbp + age, wcgs)) - deviance(plain)
)

# mice: five imputations of x and group, which are stored with the results.
set.seed(1)
gappy <- synthetic[c("outcome", "x", "z", "group")]
gappy$x[seq(1, 300, 3)] <- NA
gappy$group[seq(2, 300, 5)] <- NA
imputed <- mice::mice(gappy, m = 5, printFlag = FALSE)
frames <- mice::complete(imputed, "all")
fits <- function(formula) mice::as.mira(lapply(frames, exact_glm, formula = formula))
full <- fits(outcome ~ group + x + z)
pooled <- summary(mice::pool(full), conf.int = TRUE)
joint <- mice::D1(full, fits(outcome ~ x + z))$result
mice <- list(
  x = unname(lapply(frames, function(frame) frame$x[is.na(gappy$x)])),
  group = unname(lapply(frames, function(frame) as.character(frame$group[is.na(gappy$group)]))),
  params = pooled$estimate, bse = pooled$std.error, df = pooled$df, pvalues = pooled$p.value,
  lower = pooled$`2.5 %`, upper = pooled$`97.5 %`, fmi = mice::pool(full)$pooled$fmi,
  wald_test = list(statistic = joint[1], df_denom = joint[3], pvalue = joint[4])
)

# survey: svypredmeans adds the variance of the coefficients to that of the average, and
# leaves out their covariance. `linearised` has it, from the total of each row's influence.
data(nhanes)
design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
design <- subset(update(design, sex = factor(RIAGENDR), race = factor(race)), !is.na(HI_CHOL))
control <- glm.control(1e-14, 100)
means <- svypredmeans(svyglm(HI_CHOL ~ race + agecat, design, family = quasibinomial(), control = control), ~sex)
whole <- svyglm(HI_CHOL ~ race + agecat + sex, design, family = quasibinomial(), control = control)
x <- model.matrix(whole)
w <- weights(design)
p <- fitted(whole)
moves <- (x * (whole$y - p)) %*% solve(crossprod(x, x * w * p * (1 - p)))
influence <- sapply(0:1, function(female) {
  x[, "sex2"] <- female
  risk <- plogis(drop(x %*% coef(whole)))
  (risk - weighted.mean(risk, w) + moves %*% colSums(x * w * risk * (1 - risk))) / sum(w)
})
influence <- cbind(influence, influence[, 2] - influence[, 1])
survey <- list(
  risks = unname(coef(means)[c("1", "2")]),
  se = unname(sqrt(diag(vcov(means)))[match(c("1", "2"), names(coef(means)))]),
  linearised = unname(sqrt(diag(vcov(svytotal(influence, design)))))
)

used <- c("emmeans", "mice", "mitml", "ordinal", "rms", "survey")
versions <- c(R = format(getRversion()), sapply(used, packageDescription, fields = "Version"))
jsonlite::write_json(
  list(versions = as.list(versions), cases = list(emmeans = emmeans, rms = rms, mice = mice, survey = survey)),
  "tests/reference/reporting.json",
  digits = I(15), auto_unbox = TRUE, pretty = TRUE
)
