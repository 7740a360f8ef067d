"""Five-fold log-loss on real tables: exact against mean imputation, with one ridge penalty.

    python -m validation.real_tables

The penalty is scikit-learn's default, C = 1 on standardised columns, which is lambda_ = 1/n for
n training rows. The exit status is 1 if exact is worse on average over the tables.
"""

import argparse
import sys

import numpy as np
from pymisaem_comparators.exact import Exact
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pymisaem as pm
from pymisaem.comparison import Comparator, Fitted
from tests.helpers import table
from validation.paper.bench import markdown

TABLES = ["pima", "pbc", "boys", "housevotes", "sleep"]


class ExactRidge(Comparator):
    name = "exact"

    def fit(self, train, *, seed, select):
        return Exact(control={"lambda_": 1 / len(train)}).fit(train, seed=seed, select=select)


class MeanRidge(Comparator):
    """A missing factor gets the mean of each of its indicators."""

    name = "mean"

    def fit(self, train, *, seed, select):
        def columns(sample):
            return sample.design().drop(columns="(Intercept)")

        ridge = LogisticRegression(solver="newton-cholesky", tol=1e-8)
        model = make_pipeline(SimpleImputer(), StandardScaler(), ridge).fit(columns(train), train.y)
        return Fitted(lambda test: model.predict_proba(columns(test))[:, 1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    rows, losses = [], []
    for name in TABLES:
        methods = [MeanRidge(), ExactRidge()]
        result = pm.compare("y ~ .", table(name), methods, cv=5, repeats=repeats, seed=1)
        mean, exact = -result.summary().query("metric == 'log_score'")["mean"]
        error = result.differences("mean").query("metric == 'log_score'")["std_error"].item()
        losses.append((exact, mean))
        rows.append([name, result.nobs, *_figures(exact, mean, f" ± {error:.4f}")])
    exact, mean = np.mean(losses, axis=0)
    rows.append(["Average", "", *_figures(exact, mean, "")])
    print(markdown(["Table", "Rows", "Exact", "Mean imputation", "Difference"], rows))
    return 0 if exact <= mean else 1


def _figures(exact, mean, error):
    return f"{exact:.4f}", f"{mean:.4f}", f"{exact - mean:+.4f}{error}"


if __name__ == "__main__":
    sys.exit(main())
