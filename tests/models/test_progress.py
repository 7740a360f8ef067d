"""Long work shows one bar, on stderr."""

import re
import threading

import pytest

import pymisaem as pm
from pymisaem.models import progress
from tests.models.support import EM, GLM, SAEM, cohort

pytestmark = pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")


@pytest.fixture
def all_is_long(monkeypatch):
    """Make any work count as long, whichever thread runs first."""

    class Late(threading.Event):
        def wait(self, timeout=None):
            return timeout != progress._LONG_SECONDS and super().wait(timeout)

    monkeypatch.setattr(progress, "Event", Late)


def bars(capsys):
    """Return the last drawing of each bar."""
    out, err = capsys.readouterr()
    assert not out
    return [line.split("\r")[-1].strip() for line in err.split("\n")[:-1]]


def test_the_exact_fit_counts_on_across_its_stages(capsys, monkeypatch):
    stages = []

    def record(self, name, value):
        if name == "stage" and value and value not in stages:
            stages.append(value)
        vars(self)[name] = value

    monkeypatch.setattr(progress.Progress, "__setattr__", record)
    fit = GLM.fit("y ~ a + I(a^2) + c", components=2, print_iter=True)
    (bar,) = bars(capsys)
    assert int(re.fullmatch(r"Exact fit: step (\d+) \[[\d:]+\]", bar)[1]) > fit.n_iter
    wanted = ["pilot", r"maximising, \d+ nodes", "maximising, 2 components", "standard errors"]
    assert re.search(".*".join(wanted), "|".join(stages))


def test_short_work_shows_nothing(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LONG_SECONDS", 1000)
    threads = threading.active_count()
    GLM.fit("y ~ a + c", print_iter=None)
    assert bars(capsys) == []
    assert threading.active_count() == threads


@pytest.mark.parametrize(("method", "title"), [(GLM, "Exact fit"), (SAEM, "SAEM"), (EM, "EM")])
def test_a_long_fit_gets_a_bar_unless_told_not_to(all_is_long, capsys, method, title):
    fit = method.fit("y ~ a + c", print_iter=None)
    (bar,) = bars(capsys)
    assert bar.startswith(f"{title}: step {fit.n_iter} [")
    method.fit("y ~ a + c", print_iter=False)
    assert bars(capsys) == []


def test_rs_counter_comes_without_a_bar(all_is_long, capsys):
    SAEM.fit("y ~ a + c", maxruns=50, tol_em=1e-30, print_iter=True)
    assert bars(capsys) == ["Iteration of SAEM:", "50..."]


def test_a_bar_hides_those_inside_and_says_where_an_error_came(all_is_long, capsys):
    def work():
        with progress.progress_bar("Outer", "fit", None, 2) as outer:
            GLM.fit("y ~ a + c", print_iter=True)
            outer.advance("first half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work()
    (bar,) = bars(capsys)
    assert re.match("Outer: .* 1/2 .*first half", bar)
    GLM.fit("y ~ a + c", print_iter=None)
    assert len(bars(capsys)) == 1


@pytest.mark.parametrize("method", ["exact", "saem"])
def test_a_selection_and_its_last_fit_share_one_bar(all_is_long, capsys, method):
    def select(**options):
        pm.miss_glm_model_select("y ~ a + c", cohort(), 1, method=method, **options)
        return [line.split(":")[0] for line in bars(capsys)]

    assert select() == ["Models"]
    assert select(progress=False) == []
    own = "Exact fit" if method == "exact" else "Iteration of SAEM"
    assert select(print_iter=True, tol_em=1e-30, maxruns=50)[:2] == ["Models", own]


@pytest.mark.parametrize(
    ("ask", "expected"),
    [
        (lambda fit: fit.validate(bootstrap=3, seed=1), "Resamples: .* 3/3 "),
        (lambda fit: fit.impute(draws=3, seed=1, proper=True), "Imputations: .* 3/3 "),
        (lambda fit: fit.conf_int(method="profile"), "Profile intervals: .* 3/3 "),
        (lambda fit: fit.sensitivity("a", [0.01], draws=3, seed=1), "Sensitivity: step 9 "),
    ],
)
def test_long_questions_show_one_bar(all_is_long, capsys, ask, expected):
    fit = pm.miss_glm("y ~ a + c", cohort(), method="exact")
    capsys.readouterr()
    ask(fit)
    (bar,) = bars(capsys)
    assert re.match(expected, bar)
    ask(GLM.fit("y ~ a + c", print_iter=False))
    assert bars(capsys) == []
