# Times one R tool on one table. Prints the seconds of each run, then the peak resident megabytes.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
data <- read.csv(arguments[2])
package <- if (grepl("mice|smcfcs", task)) sub("r_([a-z]+).*", "\\1", task) else "misaem"
if (!requireNamespace(package, quietly = TRUE)) {
  stop("the R package ", package, " is not installed", call. = FALSE)
}

fit <- function() misaem::miss.glm(y ~ ., data, seed = 100, print_iter = FALSE)
by_mice <- function(m) {
  function() {
    tables <- mice::complete(mice::mice(data, m = m, seed = 100, printFlag = FALSE), "all")
    summary(mice::pool(lapply(tables, function(table) glm(y ~ ., binomial, table))))
  }
}
by_smcfcs <- function(type, formula, refit) {
  function() {
    methods <- unname(ifelse(colSums(is.na(data)) > 0, "norm", ""))
    capture.output(imputed <- smcfcs::smcfcs(data, type, formula, methods, m = 20))
    lapply(imputed$impDatasets, function(table) refit(as.formula(formula), table))
  }
}
call <- switch(task,
  r_misaem = fit,
  r_predict = local({
    model <- fit()
    covariates <- data[names(data) != "y"]
    function() predict(model, covariates, seed = 1, method = "map")
  }),
  r_mice = by_mice(5),
  r_mice_20 = by_mice(20),
  r_smcfcs_curved = by_smcfcs(
    "logistic", "y ~ w + x + z + I(x^2) + x:z", function(formula, table) glm(formula, binomial, table)
  ),
  r_smcfcs_cox = local({
    library(survival)
    by_smcfcs("coxph", paste("Surv(time, dead) ~", paste(names(data)[-(1:2)], collapse = " + ")), coxph)
  })
)
seconds <- system.time(call())[["elapsed"]]
if (seconds < 10) seconds <- c(seconds, replicate(2, system.time(call())[["elapsed"]]))

peak <- NaN
if (file.exists("/proc/self/status")) {
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  peak <- as.numeric(gsub("[^0-9]", "", line)) / 1024
}
cat(seconds, peak, "\n")
