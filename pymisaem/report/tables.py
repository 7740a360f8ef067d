"""Tables of numbers turned into tables of text, for HTML."""

from __future__ import annotations

import pandas as pd

from pymisaem.report.numbers import ABSENT, number, p_value, percent, with_error, with_interval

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


def coefficients(tidy: pd.DataFrame, ratios: pd.DataFrame | None) -> pd.DataFrame:
    """Show estimates and tests; the intervals are those of the odds `ratios`, if given."""
    cells = pd.DataFrame({"Estimate": tidy["estimate"].map(number)})
    tested = tidy["std_error"].notna().any()
    if tested:
        cells["Std. error"] = tidy["std_error"].map(number)
        cells["z"] = tidy["statistic"].map(lambda z: number(z, 3))
        cells["p"] = tidy["p_value"].map(p_value)
    if ratios is not None:
        rows = ratios[["estimate", "conf_low", "conf_high"]].itertuples(index=False)
        name = "Odds ratio (95% interval)" if tested else "Odds ratio"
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
