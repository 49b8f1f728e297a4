import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pde_actuarial as pa

ROOT = Path(__file__).parent.parent
LAYERS = ["grids", "schemes", "pde_actuarial", "validation"]


def imports(package):
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file.name, node.module


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    above = LAYERS[LAYERS.index(package) + 1 :]
    assert [(file, module) for file, module in imports(package) if module.split(".")[0] in above] == []


def test_validation_uses_the_public_interface():
    internal = [
        (file, module)
        for file, module in imports("validation")
        if module.split(".")[0] in LAYERS[:3] and module != "pde_actuarial"
    ]
    assert {file for file, _ in internal} <= {"jumps.py", "multigrid.py"}  # these time a part of the engine


def test_every_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = [name for name in (*pa.__all__, *pa.analytic.__all__) if not name.startswith("__")]
    assert [name for name in names if name not in manual] == []
    assert [name for name in pa.__all__ if not name.startswith("__") and not getattr(pa, name).__doc__] == []


def test_importing_leaves_the_heavy_libraries_alone():
    heavy = ["matplotlib", "pandas", "xarray", "pyamg", "scipy.stats", "dask", "tqdm", "findiff"]
    code = f"import sys, pde_actuarial; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout.strip() == "[]"


def test_other_valuations_load_on_first_use():
    loaded = "print('pde_actuarial.ruin.valuation' in sys.modules)"
    code = f"import sys, pde_actuarial as pa; {loaded}; pa.ruin_probability; {loaded}; print('solve' in dir(pa))"
    printed = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout
    assert printed.split() == ["False", "True", "True"]
