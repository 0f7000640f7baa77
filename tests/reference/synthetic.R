# Write synthetic.csv: 300 seeded rows with every kind of per-row input.

set.seed(1967)
n <- 300
cluster <- sample(40, n, replace = TRUE)
x <- round(rnorm(n), 3)
z <- round(runif(n, -2, 2) + 0.3 * x, 3)
group <- sample(c("a", "b", "c"), n, replace = TRUE, prob = c(0.4, 0.35, 0.25))
shift <- round(rnorm(n, sd = 0.4), 3)
shared <- rnorm(40, sd = 0.5)[cluster]
score <- 0.8 * x - 0.5 * z + 0.6 * (group == "b") - 0.4 * (group == "c") +
  0.4 * x * (group == "c") + shift + shared
odds <- exp(cbind(0, score - 0.2, 0.5 * z - 0.4 * x + 0.5 * (group == "c") - 0.4 + shared))

write.csv(data.frame(
  outcome = ifelse(score + rlogis(n) > 0.5, "yes", "no"),
  kind = apply(odds, 1, function(row) sample(c("A", "B", "C"), 1, prob = row)),
  grade = cut(score + rlogis(n), c(-Inf, -1.6, -0.4, 0.6, 1.8, Inf), paste0("g", 1:5)),
  x, z, group, w = sample(4, n, replace = TRUE), shift, cluster
), "tests/reference/synthetic.csv", row.names = FALSE, quote = FALSE)
