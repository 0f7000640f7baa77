# Restricted cubic splines: knots, basis and fit from Hmisc, which builds the splines of rms.

births <- MASS::birthwt[c("low", "lwt", "smoke")]
points <- c(60, 100, 125.5, 180, 400)
fits <- lapply(3:7, function(count) {
  knots <- Hmisc::rcspline.eval(births$lwt, nk = count, knots.only = TRUE)
  basis <- Hmisc::rcspline.eval(births$lwt, knots, inclx = TRUE)
  fit <- glm(births$low ~ births$smoke + basis, binomial, control = list(epsilon = 1e-14))
  bends <- -(1:3)
  list(
    count = count, knots = knots, params = unname(coef(fit)),
    basis = unname(Hmisc::rcspline.eval(points, knots, inclx = TRUE)[, ]),
    nonlinear = drop(coef(fit)[bends] %*% solve(vcov(fit)[bends, bends], coef(fit)[bends]))
  )
})
jsonlite::write_json(
  list(
    versions = list(R = R.version.string, Hmisc = format(packageVersion("Hmisc"))),
    cases = list(list(id = "birthwt", rows = as.list(births), points = points, fits = fits))
  ),
  "tests/reference/splines.json",
  digits = 15, auto_unbox = TRUE
)
