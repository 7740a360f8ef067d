# Times one R tool on one table. Prints what worker.py does.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
data <- read.csv(arguments[2], stringsAsFactors = TRUE)
packages <- if (grepl("mice|smcfcs", task)) c("mice", "broom") else "misaem"
for (package in c(packages, if (grepl("smcfcs", task)) "smcfcs")) {
  if (!requireNamespace(package, quietly = TRUE)) {
    stop("the R package ", package, " is not installed", call. = FALSE)
  }
}

fit <- function(rows = data) misaem::miss.glm(y ~ ., rows, seed = 100, print_iter = FALSE)
by_mice <- function(m) {
  function() {
    tables <- mice::complete(mice::mice(data, m = m, seed = 100, printFlag = FALSE), "all")
    summary(mice::pool(lapply(tables, function(table) glm(y ~ ., binomial, table))))
  }
}
by_smcfcs <- function(type, formula, refit) {
  function() {
    methods <- unname(ifelse(colSums(is.na(data)) > 0, "norm", ""))
    set.seed(100)
    capture.output(imputed <- smcfcs::smcfcs(data, type, formula, methods, m = 20))
    summary(mice::pool(lapply(imputed$impDatasets, function(table) refit(as.formula(formula), table))))
  }
}
call <- switch(task,
  r_misaem = fit,
  r_predict = local({
    model <- fit(head(data, 1000)) # prediction takes as long whatever the model was fitted to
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
    terms <- paste(setdiff(names(data), c("time", "dead")), collapse = " + ")
    by_smcfcs("coxph", paste("Surv(time, dead) ~", terms), coxph)
  })
)
megabytes <- function(name) {
  if (!file.exists("/proc/self/status")) return(NaN)
  as.numeric(gsub("[^0-9]", "", grep(name, readLines("/proc/self/status"), value = TRUE))) / 1024
}
before <- megabytes("^VmRSS")
seconds <- system.time(call())[["elapsed"]]
if (seconds < 5) seconds <- c(seconds, replicate(2, system.time(call())[["elapsed"]]))
cat("\n\n")
cat(seconds, before, megabytes("^VmHWM"), "\n")
