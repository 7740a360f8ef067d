"""Imports point one way, heavy libraries load late, and global state is left alone."""

import ast
import pickle
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import pymisaem as pm
from tests.models.support import EM, GLM, SAEM, cohort

PACKAGE = Path(pm.__file__).parent
LAYERS = ["cli", "comparison", "models", "report", "engines", "tables", "numerics", "datasets"]
LAYERS += ["errors", "_version"]


def imports(source):
    """Yield every module that is imported, at any depth, or named for a late import."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (each.value for each in node.args if isinstance(each, ast.Constant))


def upward(layer, source):
    """Return the imports of our own that are not at or below the layer."""
    allowed = LAYERS[LAYERS.index(layer) :]
    ours = [name for name in imports(source) if name.split(".")[0] == "pymisaem"]
    # The package's root offers every layer's names, so only the top layer may use it.
    return [name for name in ours if layer != "cli" and f"{name}.".split(".")[1] not in allowed]


def sources(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]


def test_every_module_is_in_a_layer():
    found = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert found == {*LAYERS, "__init__", "__main__"}


def test_the_check_sees_an_upward_import():
    source = "def f():\n from pymisaem.models import fit\n import pymisaem, pymisaem.errors"
    assert upward("tables", source) == ["pymisaem.models.fit", "pymisaem"]


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    wrong = {path.name: upward(layer, path.read_text("utf-8")) for path in sources(layer)}
    assert {name: found for name, found in wrong.items() if found} == {}


@pytest.mark.parametrize("layer", ["engines", "numerics"])
def test_the_numerical_layers_take_arrays_not_tables(layer):
    names = {name for path in sources(layer) for name in imports(path.read_text("utf-8"))}
    assert not {name for name in names if name.startswith(("pandas", "pymisaem.tables"))}


def module_graph():
    """Return the modules of ours that each one imports, for annotations and late ones too."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    return {
        module: {
            name if name in paths else name.rpartition(".")[0]
            for name in imports(path.read_text("utf-8"))
        }
        & paths.keys() - {module, "pymisaem"}
        for module, path in paths.items()
    }


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_imports_go_in_a_circle():
    graph = module_graph()
    assert circle_in(graph) is None
    graph["pymisaem.models.results.display"].add("pymisaem.models.results.fit")
    assert circle_in(graph)


def test_no_folders_import_each_other_in_a_circle():
    def folder(module):
        path = PACKAGE.parent.joinpath(*module.split("."))
        return module if path.is_dir() else module.rpartition(".")[0]

    def related(one, other):  # a folder's own files may be above or below its subfolders
        return f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}.")

    graph = defaultdict(set)
    for module, names in module_graph().items():
        graph[folder(module)] |= {f for f in map(folder, names) if not related(f, folder(module))}
    assert circle_in(graph) is None


def test_the_exact_engine_has_one_door():
    door = "pymisaem.engines.exact"
    outside = {name: found for name, found in module_graph().items() if not name.startswith(door)}
    assert any(door in found for found in outside.values())
    assert [m for m, found in outside.items() if any(f.startswith(f"{door}.") for f in found)] == []


def test_every_public_name_loads_and_is_documented():
    for name in set(pm.__all__) - {"__version__"}:
        assert getattr(pm, name).__doc__, name


SESSION = """
import sys
import pymisaem as pm
print(sorted({"numpy", "pandas"} & set(sys.modules)))
data = pm.datasets.load("airquality").assign(hot=lambda d: d.Temp > 80)
for fit in (
    pm.miss_glm("hot ~ Ozone + Wind", data, seed=1, maxruns=20),
    pm.miss_glm("hot ~ Ozone + Wind", data, method="exact"),
    pm.miss_lm_model_select("Temp ~ Ozone + Wind", data),
):
    str(fit.summary()), fit.tidy(), fit._repr_html_(), fit.save(sys.argv[1])
    pm.load(sys.argv[1]).predict(data)
print(sorted({"sklearn", "matplotlib", "dask", "distributed", "joblib"} & set(sys.modules)))
"""


def test_importing_and_fitting_load_no_heavy_library(tmp_path):
    command = [sys.executable, "-c", SESSION, str(tmp_path / "model.json")]
    assert subprocess.check_output(command, text=True, cwd=tmp_path).split() == ["[]", "[]"]


@pytest.mark.filterwarnings("ignore::pymisaem.MisaemWarning")
def test_numpys_global_state_is_untouched():
    def state():
        return pickle.dumps((np.random.get_state(), np.geterr(), np.get_printoptions()))  # noqa: NPY002

    before, data = state(), cohort()
    for fit in (SAEM.fit("y ~ a + c", seed=None), GLM.fit("y ~ a * b + g"), EM.fit("y ~ a + c")):
        fit.predict(data.assign(a=np.nan, b=np.nan), mc_size=3)
        fit.impute(data, draws=2)
    SAEM.select("y ~ a + c", data, seed=None)
    pm.likelihood_saem([0, 1], [0], [[1]], data.y, data.a)
    pm.MissingLogisticRegression("saem", control={"maxruns": 20}).fit(data[["a", "c"]], data.y)
    assert state() == before
