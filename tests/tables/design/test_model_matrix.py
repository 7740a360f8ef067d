"""Names, order and values against R's recorded model.matrix."""

import json

import numpy as np
import pytest

from pymisaem.tables.design.storage import dump_recipe, restore_recipe
from pymisaem.tables.design.training import build_design
from tests.tables.judge import HERE, RECORD, assert_agrees, small_table

TABLE = small_table()
ANSWERS = [json.loads(line) for line in RECORD.read_text(encoding="utf-8").splitlines()[1:]]


def test_every_listed_formula_is_recorded():
    formulas = (HERE / "formulas.txt").read_text(encoding="utf-8").splitlines()
    assert [answer["formula"] for answer in ANSWERS] == formulas


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["formula"][:60])
def test_design_is_rs_in_training_and_in_any_batch_after_saving(answer):
    design = build_design(answer["formula"], TABLE, family="gaussian")
    assert_agrees(design, answer)

    recipe = restore_recipe(json.loads(json.dumps(dump_recipe(design.recipe), allow_nan=False)))
    assert recipe == design.recipe
    for rows in ([4], [12, 5, 8]):
        new = recipe.encode(TABLE.iloc[rows, ::-1], outcome=True)
        np.testing.assert_allclose(new.values, design.rows.values[:, rows], rtol=1e-14)
        np.testing.assert_allclose(new.y, design.rows.y[rows], rtol=1e-14)
