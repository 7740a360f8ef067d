# Run one case of tests/reference/cases.json through R misaem.
# Given: `case`, `data`, and `rows`, the rows to predict. python_side.py is its mirror image.

formula <- as.formula(if (is.null(case$formula)) "y ~ ." else case$formula)
covariates <- data[names(data) != "y"]
logistic <- startsWith(case$call, "miss.glm")
control <- c(case$args, print_iter = FALSE, if (logistic) list(save_trace = TRUE))
frame <- model.frame(formula, data, na.action = na.pass)
design <- model.matrix(terms(frame), frame)

fit <- switch(case$call,
  miss.glm = misaem::miss.glm(formula, data, control),
  miss.lm = misaem::miss.lm(formula, data, control),
  miss.glm.fit = misaem:::miss.glm.fit(design, data$y, control),
  miss.lm.fit = misaem:::miss.lm.fit(design, data$y, control),
  miss.glm.model.select = misaem::miss.glm.model.select(data$y, covariates, case$args$seed),
  miss.lm.model.select = misaem::miss.lm.model.select(data$y, as.matrix(covariates))
)

result <- list(names = as.list(names(fit$coefficients)))
for (field in c("coefficients", "s.err", "var.covar", "s.resid", "ll", "mu.X", "Sig.X")) {
  result[[field]] <- fit[[field]]
}
if (!is.null(fit$trace)) {
  result$iterations <- ncol(fit$trace)
  result$trace_first3 <- fit$trace[, 1:3]
  result$trace_avg_first3 <- fit$trace_avg[, 1:3]
}

if (isTRUE(case$predict)) {
  result$predict_rows <- rows
  # R's predict() does not apply the formula, so it is given the design's columns.
  new <- as.data.frame(design[rows, -1])
  if (logistic) {
    result$predict_impute <- c(predict(fit, new, method = "impute"))
    result$predict_map_seed7 <- c(predict(fit, new, seed = 7))
  } else {
    result$predict <- predict(fit, new)
  }
}

if (isTRUE(case$helpers)) {
  given <- list(fit$coefficients, fit$mu.X, fit$Sig.X, data$y, as.matrix(covariates), mc.size = 20)
  set.seed(3)
  result$likelihood_saem_seed3_mc20 <- c(do.call(misaem::likelihood_saem, given))
  set.seed(3)
  result$louis_lr_saem_seed3_mc20 <- do.call(misaem::louis_lr_saem, given)
}
result
