import sys

import pytest

import pymisaem as pm
from pymisaem.comparison import list_plugins
from tests.comparison.toys import clinic

HEAD = "from pymisaem.comparison import hookimpl\nfrom tests.comparison.toys import Guess\n"
HOOK = HEAD + "@hookimpl\ndef pymisaem_comparators():\n    return {}\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a distribution with one entry point on the path, and return its module's name."""

    def install(name, source):
        module = f"plugin_{name}_{abs(hash(tmp_path))}"
        (tmp_path / f"{module}.py").write_text(source)
        info = tmp_path / f"{name}_plugin-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: {name}-plugin\nVersion: 1.0\n"
        )
        (info / "entry_points.txt").write_text(f"[pymisaem]\n{name} = {module}\n")
        monkeypatch.syspath_prepend(tmp_path)
        return module

    return install


def test_the_built_ins_come_through_entry_points():
    ours = list_plugins().loc[lambda listed: listed["source"].str.startswith("pymisaem ")]
    assert set(ours["status"]) == {"ok"}
    assert set(ours["name"]) == {
        *("complete_case", "mean_imputation", "iterative_imputation", "random_forest"),
        *("pca_imputation", "mcem", "forest_classifier", "svm_classifier"),
        *("saem", "em", "exact", "mixture", "gradient_boosting"),
    }


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import a_module_that_is_absent", "No module named 'a_module_that_is_absent'"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("", "offers no comparator"),
        (HOOK.format("1 / 0"), "ZeroDivisionError"),
        (HOOK.format("[Guess]"), "an instance of"),
        (HOOK.format("[Guess(name='')]"), "needs a name"),
        (HEAD + "@hookimpl\ndef pymisaem_comparator():\n    return []", "unknown hook"),
    ],
)
def test_a_broken_plugin_is_reported_by_name_and_stops_nothing(install, source, reason):
    install("faulty", source)
    row = list_plugins().set_index("name").loc["faulty"]
    assert (row["status"], row["source"]) == ("broken", "faulty-plugin 1.0")
    assert reason in row["description"]
    with pytest.warns(pm.MisaemWarning, match="The plugin 'faulty' is broken"):
        run = pm.compare("y ~ a", clinic(), ["faulty", "mean_imputation"], cv=0)
    assert list(run.fits["status"]) == ["failed", "ok"]


def test_a_plugin_is_not_imported_until_it_is_needed(install):
    module = install("several", HOOK.format("[Guess('one'), Guess('two')]"))
    pm.compare("y ~ a", clinic(), "mean_imputation", cv=0)
    assert module not in sys.modules
    assert set(pm.compare("y ~ a", clinic(), "two", cv=2).scores["status"]) == {"ok"}


def test_a_plugin_cannot_take_a_built_in_name(install):
    install("complete_case", HOOK.format("[Guess('complete_case')]"))
    assert list(list_plugins().query("name == 'complete_case'")["status"]) == ["ok", "shadowed"]
    assert len(pm.compare("y ~ a", clinic(), "complete_case", cv=0).estimates) == 2
