"""Reference tables and results, shared by the tests and by validation/."""

import json
from pathlib import Path

import pandas as pd

REFERENCE = Path(__file__).parent / "reference"


def table(name):
    return pd.read_csv(REFERENCE / "data" / f"{name}.csv", keep_default_na=False, na_values=["NA"])


def recorded(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())
