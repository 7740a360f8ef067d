"""Numbers, and tables of them, as they are shown in plots and HTML."""

import math

import pandas as pd

ABSENT = "–"


def number(value: float | None, digits: int = 4) -> str:
    """Write `digits` significant digits, with a true minus sign."""
    if value is None or math.isnan(value):
        return ABSENT
    if value == 0 or math.isinf(value):
        text = f"{value:g}".replace("inf", "∞")
    elif 1e-4 <= abs(value) < 1e7:
        magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
        text = f"{value:.{max(digits - 1 - magnitude, 0)}f}"
    else:
        text = f"{value:.{digits - 1}e}"
    return text.replace("-", "−")


def _interval_digits(low: float, high: float) -> int:
    """Count the digits that show an interval's width, as for an odds ratio of 1.0002."""
    if not 0 < high - low < math.inf:
        return 3
    needed = (
        math.floor(math.log10(max(abs(low), abs(high)))) - math.floor(math.log10(high - low)) + 2
    )
    return min(max(needed, 3), 12)


def with_interval(estimate: float, low: float, high: float) -> str:
    """Write ``1.52 (1.10 to 2.09)``."""
    if math.isnan(estimate):
        return "not estimated"
    digits = _interval_digits(low, high)
    if math.isnan(low):
        return f"{number(estimate, digits)} (no interval)"
    # Either side of 1, equal numbers of digits would give unequal numbers of decimals.
    shown = [
        number(value, digits - (digits > 3 and abs(value) < 1 <= abs(high)))
        for value in (estimate, low, high)
    ]
    return "{} ({} to {})".format(*shown)


def with_error(value: float, error: float, digits: int = 3) -> str:
    """Write ``0.812 (0.021)``."""
    bare = math.isnan(value) or math.isnan(error)
    return number(value, digits) + ("" if bare else f" ({number(error, 2)})")


def p_value(value: float) -> str:
    """Write a p value as journals ask for it."""
    if math.isnan(value):
        return ABSENT
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(fraction: float) -> str:
    """Write a share, never rounding some to none."""
    return "<0.1%" if 0 < fraction < 0.0005 else f"{fraction:.1%}"


METRIC_NAMES = {
    "auc": "AUC",
    "brier": "Brier score",
    "log_score": "Log score",
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Precision",
    "cost": "Cost",
    "rmse": "RMSE",
    "mae": "MAE",
    "r2": "R²",
    "seconds": "Seconds",
}


def ancillary(table: pd.DataFrame) -> pd.DataFrame:
    """Show theta or the thresholds, with any standard errors."""
    known = table.dropna(axis=1, how="all").map(number).rename_axis("Parameter")
    return known.rename(columns={"estimate": "Estimate", "std_error": "Std. error"})


def tests(table: pd.DataFrame) -> pd.DataFrame:
    """Show a chi-squared test of each term."""
    cells = {
        "Chi-squared": table["statistic"].map(lambda value: number(value, 3)),
        "df": table["df"],
        "p": table["p_value"].map(p_value),
    }
    return pd.DataFrame(cells).set_axis(pd.Index(table["term"], name="Term"))


def coefficients(tidy: pd.DataFrame, ratios: pd.DataFrame | None, ratio: str) -> pd.DataFrame:
    """Show estimates and tests; the intervals are those of any `ratios`, each called a `ratio`."""
    cells = pd.DataFrame({"Estimate": tidy["estimate"].map(number)})
    tested = tidy["std_error"].notna().any()
    if tested:
        cells["Std. error"] = tidy["std_error"].map(number)
        cells["z"] = tidy["statistic"].map(lambda z: number(z, 3))
        cells["p"] = tidy["p_value"].map(p_value)
    if ratios is not None:
        rows = ratios[["estimate", "conf_low", "conf_high"]].itertuples(index=False)
        name = ratio.capitalize() + " (95% interval)" * bool(tested)
        cells[name] = [with_interval(*row) for row in rows]
        # The intercept's exponential is an odds, not a ratio of two.
        cells.loc[tidy["term"] == "(Intercept)", name] = ""
    elif tested:
        spans = tidy["conf_low"].map(number) + " to " + tidy["conf_high"].map(number)
        cells["95% interval"] = spans.where(tidy["conf_low"].notna(), ABSENT)
    return cells.set_axis(pd.Index(tidy["term"], name="Term"))


def missing_by_column(by_column: pd.DataFrame, by_outcome: pd.DataFrame) -> pd.DataFrame:
    """Show each incomplete column's missing values, in all rows and at each outcome."""
    rows = by_column[by_column["missing"] > 0].sort_values(
        "missing", ascending=False, kind="stable"
    )
    cells = pd.DataFrame(
        {"Missing": rows["missing"].map("{:,}".format), "Share": rows["fraction"].map(percent)}
    )
    for value, shares in by_outcome.items():
        cells[f"Where {by_outcome.columns.name} is {value}"] = shares.map(percent)
    return cells.fillna(ABSENT).rename_axis("Column")


def models_on_path(selection: pd.DataFrame) -> pd.DataFrame:
    """Show the models that a selection went through."""
    path = selection[selection["on_path"] | selection["chosen"]]
    cells = pd.DataFrame({"Size": path["size"]})
    for column, name in (("loglik", "Log-likelihood"), ("aic", "AIC"), ("bic", "BIC")):
        cells[name] = path[column].map("{:.2f}".format).str.replace("-", "−")
    cells[""] = path["chosen"].map({True: "chosen", False: ""})
    return cells.set_axis(pd.Index(path["terms"], name="Terms"))


def by_method(table: pd.DataFrame, rows: str, value: str, error: str) -> pd.DataFrame:
    """Show `value` with its `error`, for each method and each "term" or "metric"."""
    texts = [with_error(*pair) for pair in zip(table[value], table[error], strict=True)]
    cells = table.assign(text=texts)
    if rows == "term" and "selected" in table and table["selected"].dtype == bool:
        cells["text"] = cells["text"].where(table["selected"], "left out")
    grid = cells.pivot(index=rows, columns="method", values="text")
    grid = grid.loc[table[rows].unique(), table["method"].unique()].fillna(ABSENT)
    if rows == "metric":  # there may be many methods, but never more than nine metrics
        return grid.rename(index=METRIC_NAMES).T.rename_axis(index="Method", columns=None)
    return grid.rename_axis(index=rows.capitalize(), columns=None)
