# The knots that Hmisc, and so rms, gives to a variable with many ties.

set.seed(1)
amounts <- function(n, digits = 2) round(rlnorm(n, 2), digits) + 1
inputs <- list(
  mostly_zero = c(rep(0, 700), amounts(300)),
  half_zero = c(rep(0, 150), amounts(150)),
  few_beyond_zero = c(rep(0, 300), amounts(40)),
  eight_beyond_zero = c(rep(0, 100), amounts(8)),
  small_sample = c(rep(0, 35), amounts(25)),
  mostly_at_ceiling = c(100 - amounts(150) / 2, rep(100, 400)),
  few_below_ceiling = c(100 - amounts(30) / 2, rep(100, 200)),
  floor_and_ceiling = c(rep(0, 300), round(runif(150, 1, 99), 1), rep(100, 300)),
  few_between_the_ends = c(rep(0, 100), round(runif(30, 1, 99), 1), rep(100, 100)),
  spike_in_the_middle = c(-amounts(60), rep(0, 400), amounts(60)),
  spike_in_a_small_sample = c(-amounts(12), rep(0, 50), amounts(12)),
  nearly_all_in_the_middle = c(-amounts(6), rep(0, 400), amounts(6)),
  heaped_cigarettes = rep(c(0, 1, 2, 3, 5, 10, 15, 20, 30, 40, 60), c(500, 9, 8, 7, 30, 90, 40, 200, 60, 50, 6)),
  visits = rnbinom(800, size = 0.4, mu = 1.5),
  rare_visits = c(rep(0, 900), rep(1:12, c(30, 25, 3, 2, 2, 1, 1, 1, 1, 1, 1, 1))),
  one_usual_dose = c(rep(0, 3000), 1, rep(2, 120), 3:11 + 0.5),
  two_usual_doses = c(rep(0, 3000), 1, 2, rep(c(5, 10), 100), 11:15),
  usual_dose_between_the_ends = c(rep(0, 2000), 1:4, rep(5, 150), 6:9, rep(10, 2000)),
  five_grades = rep(1:5, c(120, 20, 10, 30, 20)),
  seven_grades = rep(1:7, c(120, 20, 10, 30, 20, 5, 5)),
  three_grades = rep(1:3, c(120, 20, 10))
)

# None where Hmisc gives up.
knots_of <- function(x, count) {
  place <- function() suppressWarnings(Hmisc::rcspline.eval(x, nk = count, knots.only = TRUE))
  capture.output(knots <- tryCatch(place(), error = function(error) numeric(0)))
  I(unname(knots))
}
cases <- lapply(names(inputs), function(id) {
  runs <- rle(sort(inputs[[id]]))
  knots <- lapply(setNames(3:7, 3:7), knots_of, x = inputs[[id]])
  list(id = id, values = runs$values, counts = runs$lengths, knots = knots)
})
jsonlite::write_json(
  list(versions = list(R = R.version.string, Hmisc = format(packageVersion("Hmisc"))), cases = cases),
  "tests/reference/knots.json",
  digits = 15, auto_unbox = TRUE
)
