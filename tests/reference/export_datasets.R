# Write datasets/*.csv from the R packages that distribute the data.
# Run from the repository's root. Columns are renamed and codes are labelled;
# no measurement is changed.

original <- function(name, package) get(data(list = name, package = package))

export <- function(frame, name) {
  path <- file.path("datasets", paste0(name, ".csv"))
  write.csv(frame, path, row.names = FALSE, quote = FALSE, na = "")
}

# One row for each non-empty cell of `counts`, whose column names label `response`.
long_form <- function(groups, counts, response) {
  frame <- groups[rep(seq_len(nrow(groups)), each = ncol(counts)), , drop = FALSE]
  frame[[response]] <- colnames(counts)
  frame$n <- c(t(counts))
  frame[frame$n > 0, ]
}

no_yes <- function(code) c("no", "yes")[code + 1]

esoph <- with(original("esoph", "datasets"), long_form(
  data.frame(
    age = agegp,
    alcohol = sub("g/day", "", alcgp),
    tobacco = sub("g/day", "", tobgp)
  ),
  cbind(control = ncontrols, case = ncases), "status"
))
export(esoph[c("status", "age", "alcohol", "tobacco", "n")], "esoph")

export(with(original("wcgs", "epitools"), data.frame(
  id = id, age = age0, height = height0, weight = weight0, sbp = sbp0, dbp = dbp0,
  chol = chol0, cigarettes = ncigs0, arcus = no_yes(arcus0),
  behavior = c("B", "A")[dibpat0 + 1],
  behavior_subtype = c("A1", "A2", "B3", "B4")[behpat0],
  chd = no_yes(chd69),
  typechd = c("none", "infarction", "silent", "angina")[typechd + 1],
  followup_days = time169
)), "wcgs")

export(with(original("pneumo", "VGAM"), long_form(
  data.frame(exposure = exposure.time), cbind(normal, mild, severe), "severity"
)), "pneumo")

cushings <- original("Cushings", "MASS")
export(with(cushings, data.frame(
  patient = rownames(cushings), type = factor(Type, c("a", "b", "c")),
  tetrahydrocortisone = Tetrahydrocortisone, pregnanetriol = Pregnanetriol
)), "cushings")

export(original("endometrial", "brglm2")[c("HG", "NV", "PI", "EH")], "endometrial")

export(with(original("infert", "datasets"), data.frame(
  stratum, case, spontaneous, induced, age, parity,
  education = sub(" ?yrs", "", education)
)), "infert")

histology <- function(code) c("favourable", "unfavourable")[code]
export(with(original("nwtco", "survival"), data.frame(
  id = seqno, relapse = no_yes(rel), histology = histology(histol),
  local_histology = histology(instit), stage = c("I", "II", "III", "IV")[stage],
  age_months = age, study, followup_days = edrel, subcohort = in.subcohort
)), "wilms")

export(with(original("nhanes", "survey"), data.frame(
  high_chol = no_yes(HI_CHOL), race = c("hispanic", "white", "black", "other")[race],
  age = c("0-19", "20-39", "40-59", "60+")[agecat], sex = c("male", "female")[RIAGENDR],
  weight = WTMEC2YR, stratum = SDMVSTRA, psu = SDMVPSU
)), "nhanes")

export(with(original("backPain", "VGAM"), data.frame(
  progress = sub("\\..*", "", pain), attack_length = x1, pain_change = x2, lordosis = x3
)), "backpain")
