# Usage: Rscript model_matrix.R TABLE FORMULAS
# Prints R's design for each formula (one a line), as one line of JSON each.
paths <- commandArgs(trailingOnly = TRUE)
library(splines)
rcs <- rms::rcs
icuSetCollate(locale = "en_US")
d <- read.csv(paths[1], check.names = FALSE, encoding = "UTF-8")
d$o <- factor(d$o, c("low", "mid", "high", "top"), ordered = TRUE)
d$f <- factor(d$f, c("z", "m", "a"))

as_list <- function(items) paste0("[", paste(items, collapse = ", "), "]")
as_numbers <- function(x) as_list(ifelse(is.finite(x), sprintf("%.12g", as.double(x)), "null"))

for (text in readLines(paths[2], encoding = "UTF-8")) {
  line <- tryCatch({
    frame <- suppressWarnings(model.frame(as.formula(text), d, na.action = na.pass))
    x <- model.matrix(attr(frame, "terms"), frame)
    columns <- vapply(seq_len(ncol(x)), function(j) as_numbers(x[, j]), "")
    sprintf('{"names": %s, "columns": %s, "offset": %s}',
            as_list(encodeString(colnames(x), quote = '"')), as_list(columns),
            as_numbers(model.offset(frame)))
  }, error = function(e) "null")
  cat(line, "\n", sep = "")
}
