"""One model of each kind, as saved in every format version.

`python -m tests.models.saved_kinds` writes the current version's files that are not there yet.
A file is never rewritten: it stands for those that users already have.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymisaem as pm
from pymisaem.models.results.storage import VERSION
from tests.models.support import EM, GLM, LM, SAEM

FOLDER = Path(__file__).parent / "saved"
MIXED = "y ~ a * g + scale(b) + high + poly(c, 2) + offset(w)"
NEW = pd.DataFrame(
    [
        [0.5, -1.0, 0.25, "up", 0.1, True],
        [None, 0.5, -0.75, "lo", -0.2, False],
        [1.5, None, 1.0, None, 0.0, True],
        [-0.5, 0.25, None, "mid", 0.3, None],
        [None, None, None, None, 0.0, None],
    ],
    columns=["a", "b", "c", "g", "w", "high"],
)


def _table(way):
    data = way.table().assign(high=np.arange(150) % 3 == 0, k=1.0)
    data.attrs["missing_marks"] = {"na": ["-99"]}
    return data


KINDS = {
    "saem": lambda: SAEM.fit("y ~ a + g + c + offset(w)", _table(SAEM), save_trace=True),
    "em": lambda: EM.fit("y ~ a + log(9 + b) + g + k + c", _table(EM)),
    "exact_logistic": lambda: GLM.fit(
        MIXED, _table(GLM).assign(y=lambda d: d.y.map({0: "alive", 1: "dead"}))
    ),
    "exact_linear": lambda: LM.fit(
        MIXED, _table(LM), cov_type="robust", weights=1 + np.arange(150) % 2
    ),
    "product": lambda: LM.fit("y ~ a * b + ordered(g) - 1", _table(LM)),
    "selection": lambda: GLM.select("y ~ a + b + c + g", _table(GLM)),
    "mixture": lambda: GLM.fit(
        "y ~ ns(a, 2) + b + g + c", _table(GLM), components=2, auxiliary="w"
    ),
    "penalised": lambda: GLM.fit("y ~ a + b + c + g", _table(GLM), lambda_=0.03, alpha=0.5),
    "counts": lambda: pm.miss_glm(
        "I(round(y^2)) ~ a + g + c + offset(w)", _table(LM), family="negative_binomial"
    ),
    "ordinal": lambda: pm.miss_glm("I(round(y / 2)) ~ a + g + c", _table(LM), family="ordinal"),
    "cox": lambda: pm.miss_coxph("Surv(exp(y), w < 0.2) ~ a + g + c + strata(k)", _table(LM)),
}

# The first version that could hold a kind, if it was not 1.
SINCE = dict.fromkeys(["mixture", "counts", "ordinal", "cox"], 2)
ESTIMATORS = {
    "classifier": lambda: pm.MissingLogisticRegression(lambda_=0.01).fit(
        _table(GLM)[list(NEW)], _table(GLM).y.map({0: "alive", 1: "dead"})
    ),
    "regressor": lambda: pm.MissingLinearRegression().fit(_table(LM)[list(NEW)], _table(LM).y),
}


def estimator_answers(model):
    scores = getattr(model, "predict_proba", model.predict)(NEW)
    numbers = {"scores": scores, "coef": model.coef_, "intercept": model.intercept_}
    return {name: np.ravel(values).tolist() for name, values in numbers.items()}


def answers(kind, fit):
    """What a user could have published from the model."""
    # A row that misses both factors of a product is integrated on nodes that SciPy may change.
    rows = NEW[:-1] if kind == "product" else NEW
    if kind in ("ordinal", "cox"):
        times = {"times": [0.5, 3]} if kind == "cox" else {}
        results = {"predict": fit.predict(rows.assign(k=1.0), **times).stack()}
    else:
        results = {
            "predict": fit.predict(rows),
            "plug_in": fit.predict(rows, method="impute"),
            "complete_row_interval": fit.predict(rows[:1], interval=True).iloc[0],
        }
    if fit.ancillary is not None:
        results["ancillary"] = fit.ancillary.stack()
    results |= {
        "coefficients": fit.coefficients,
        "s_err": fit.s_err,
        "mu_X": fit.mu_X,
        "criteria": pd.Series({"ll": fit.ll, "aic": fit.aic, "bic": fit.bic}),
    }
    return {
        name: {str(key): value for key, value in values.dropna().items()}
        for name, values in results.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for kind, make in KINDS.items():
        path = FOLDER / f"v{VERSION}" / f"{kind}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            fit = make()
            fit.save(path)
            path.with_suffix(".answers.json").write_text(json.dumps(answers(kind, fit)) + "\n")
    for kind, make in ESTIMATORS.items():
        path = FOLDER / f"v{VERSION}" / f"{kind}.pickle"
        if not path.exists():
            model = make()
            path.write_bytes(pickle.dumps(model))
            text = json.dumps(estimator_answers(model))
            path.with_suffix(".answers.json").write_text(text + "\n")
