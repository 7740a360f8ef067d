# Times one R tool on one table. Prints the seconds of each run, then the peak resident megabytes.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
data <- read.csv(arguments[2])
package <- if (task == "r_mice") "mice" else "misaem"
if (!requireNamespace(package, quietly = TRUE)) {
  stop("the R package ", package, " is not installed", call. = FALSE)
}

fit <- function() misaem::miss.glm(y ~ ., data, seed = 100, print_iter = FALSE)
call <- switch(task,
  r_misaem = fit,
  r_predict = local({
    model <- fit()
    covariates <- data[names(data) != "y"]
    function() predict(model, covariates, seed = 1, method = "map")
  }),
  r_mice = function() {
    tables <- mice::complete(mice::mice(data, seed = 100, printFlag = FALSE), "all")
    summary(mice::pool(lapply(tables, function(table) glm(y ~ ., binomial, table))))
  }
)
seconds <- replicate(3, system.time(call())[["elapsed"]])

peak <- NaN
if (file.exists("/proc/self/status")) {
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  peak <- as.numeric(gsub("[^0-9]", "", line)) / 1024
}
cat(seconds, peak, "\n")
