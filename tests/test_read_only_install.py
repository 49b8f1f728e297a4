import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib

ROOT = Path(__file__).parent.parent
PACKAGES = ["grids", "schemes", "pde_actuarial"]
# A price would compile for half a minute, so one small kernel stands for those that it needs.
PROBE = """
import importlib, pathlib
from grids.compiled import kernel

for file in pathlib.Path().glob("*/**/[a-z]*.py"):
    importlib.import_module(".".join(file.with_suffix("").parts))

@kernel
def double(x):
    return 2 * x

print(double(21), double.stats.cache_path)
"""


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "probe.py").write_text(PROBE)
    # Root ignores permissions, so plain files take the places of the cache folders.
    for folder in {file.parent for file in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    homes = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(homes, str(tmp_path / "__pycache__")) | {"PYTHONPATH": str(tmp_path)}
    environment["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # or it would list the fonts again
    run = subprocess.run([sys.executable, "probe.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["42", "None"], run.stderr
