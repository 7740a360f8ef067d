"""`print` and `summary` show R's words and digits."""

import pytest

from tests.helpers import table
from validation import bridge
from validation.parity import python_side
from validation.tolerances import assert_close

pytestmark = pytest.mark.needs_r("misaem")


@pytest.mark.parametrize(
    ("call", "name", "formula", "controls"),
    [
        ("miss.glm", "pima", "y ~ glu + skin + age", {"seed": 1}),
        ("miss.lm", "airquality", "y ~ .", {}),
    ],
)
def test_print_and_summary(call, name, formula, controls):
    data = table(name)
    theirs = bridge.run(
        """
        fit <- getExportedValue("misaem", call)(as.formula(text), data, controls)
        about <- summary(fit)
        list(
          print = as.list(capture.output(print(fit))), columns = as.list(colnames(coef(about))),
          table = coef(about), ll = about$loglikelihood
        )
        """,
        call=call,
        text=formula,
        data=data,
        controls=controls,
    )
    fit = python_side.fit_case({"call": call, "formula": formula, "args": controls}, data)
    lines = theirs["print"][theirs["print"].index("Coefficients:") :]
    assert "\n".join(line.rstrip() for line in lines).strip() in str(fit)

    summary = fit.summary()
    assert_close("coefficients", summary.coefficients[theirs["columns"]], theirs["table"], 0)
    assert_close("ll", summary.loglikelihood, theirs["ll"])
