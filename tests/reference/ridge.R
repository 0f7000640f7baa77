# Ridge fits by rms::lrm, whose penalty is the same for numbers and for factors of two
# levels.
suppressMessages(library(rms))
data <- MASS::birthwt[c("low", "age", "lwt", "smoke", "ht")]
fit <- function(penalty) {
  found <- lrm(low ~ age + lwt + smoke + ht, data, penalty = penalty, x = TRUE, y = TRUE,
    eps = 1e-12)
  list(
    ridge = penalty, params = unname(coef(found)), bse = unname(sqrt(diag(vcov(found)))),
    df_model = unname(found$stats["d.f."])
  )
}
jsonlite::write_json(
  list(
    versions = list(R = R.version.string, rms = format(packageVersion("rms"))),
    source = "MASS::birthwt (Hosmer and Lemeshow, 1989)",
    data = as.list(data), cases = lapply(c(0.5, 5, 200), fit)
  ),
  "tests/reference/ridge.json",
  digits = 15, auto_unbox = TRUE
)
