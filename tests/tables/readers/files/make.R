# Writes the R files that the readers' tests use. Run it from the project's root.
out <- function(name) file.path("tests/tables/readers/files", name)
reference <- function(name) read.csv(file.path("tests/reference/data", name), stringsAsFactors = TRUE)

pbc <- reference("pbc.csv")
pima <- reference("pima.csv")
saveRDS(pbc, out("pbc.rds"), compress = "xz")
save(pima, file = out("pima.RData"), compress = "bzip2")

kinds <- data.frame(
  dose = factor(c("low", "high", NA), levels = c("low", "medium", "high")),
  grade = factor(c("II", "I", "III"), levels = c("III", "II", "I"), ordered = TRUE),
  count = c(1L, NA, 3L), sequence = 1:3, size = c(1.5, NA, NaN), smoker = c(TRUE, NA, FALSE),
  town = c("Orl\u00e9ans", NA, "None"), day = as.Date(c("2024-02-01", NA, "1969-12-31")),
  time = as.POSIXct(c("2024-02-01 12:30:00", NA, NA), tz = "UTC"),
  row.names = c("ann", "bo", "cy")
)
kinds$scaled <- scale(c(1, 2, 3))
kinds$pair <- cbind(a = 1:3, b = 4:6)
kinds$coded <- structure(
  c(2, 1, 9), labels = c(yes = 1, no = 2, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
saveRDS(kinds, out("kinds.rds"))
saveRDS(kinds, out("kinds_version2.rds"), version = 2, compress = FALSE)

first <- data.frame(a = 1:2)
second <- tibble::tibble(b = c(0.5, 1.5), notes = list(1, 2:3))
X <- matrix(c(1, NA, 3, 4), 2)
twice <- data.frame(a = 1:2, a = 3:4, check.names = FALSE)
model <- lm(dist ~ speed, cars[1:4, ])
square <- function(x) x^2
save(first, second, X, twice, model, square, file = out("workspace.RData"))
saveRDS(1:3, out("vector.rds"))

few <- pbc[c(3, 14, 313, 400), 1:8]
write.csv(few, out("write_csv.txt"))
write.csv2(few, out("write_csv2.txt"))
write.table(few, out("write_table.txt"))
write.table(few, out("write_table_comma.txt"), dec = ",")
write.table(few, out("write_table_tab.txt"), sep = "\t", quote = FALSE)

special <- data.frame(
  sum = factor(c("a", "b", "c")), base = factor(c("a", "b", "c")), usual = factor(c("a", "b", "c")),
  poly = ordered(1:3), asked = addNA(factor(c("a", NA, "b"))), country = c("NA", "US", NA),
  icd = c("250.1", "250.10", "401.9"), dose = c(100000L, NA, 200000L), size = c(1e5, NA, 2e5),
  day = as.Date(c("1970-01-11", "9999-12-31", NA)),
  time = as.POSIXct(c("1970-01-02", "1970-01-03", NA), tz = "UTC")
)
contrasts(special$sum) <- "contr.sum"
contrasts(special$base) <- contr.treatment(3, base = 2)
contrasts(special$usual) <- contr.treatment(3)
contrasts(special$poly) <- contr.poly(3)
attr(special$size, "label") <- "Tumour size"
saveRDS(special, out("special.rds"))

fit <- glm(am ~ wt, binomial, mtcars)
bytes <- structure(as.raw(1:3), note = "raw")
attached <- as.environment("package:stats")
suppressWarnings(save(fit, bytes, attached, first, file = out("with_model.RData"), compress = "xz"))
save(fit, first, file = out("with_model_ascii.RData"), ascii = TRUE, compress = "xz")
