"""The floors of docs/architecture.md: a folder imports only from those below it."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from support import ROOT

FLOORS = [
    "suflows._errors",
    "suflows._system",
    "suflows._formats",
    "suflows._parameters",
    "suflows._running",
    "suflows._cluster",
    "suflows._shell",
    "sugabor._compiled sugabor._options",
    "sugabor._kernel",
    "sugabor._screening",
    "sugabor._smoothing",
    "sugabor._qfit sugabor._known_q sugabor._reverb sugabor._wells sugabor._synthetic",
    "sugabor._logfit",
    "sugabor._steps",
    "sugabor._surface sugabor._tie",
    "sugabor._jobs sugabor._pictures",
    "sugabor._commands sugabor._api",
]
FLOOR = {name: number for number, names in enumerate(FLOORS) for name in names.split()}
FOLDERS = [
    path.parent
    for name in ("suflows", "sugabor")
    for path in ROOT.glob(f"{name}/_*/**/__init__.py")
]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_is_small_states_its_job_and_imports_from_below(folder):
    files, own = list(folder.glob("*.py")), ".".join(folder.relative_to(ROOT).parts[:2])
    assert len(files) <= 15
    assert len(ast.get_docstring(ast.parse((folder / "__init__.py").read_text())).splitlines()) == 1
    for file in files:
        for node in ast.walk(ast.parse(file.read_text())):
            other = ".".join(node.module.split(".")[:2]) if isinstance(node, ast.ImportFrom) else ""
            assert other == own or FLOOR.get(other, -1) < FLOOR[own], (file.name, other)


def test_no_modules_import_each_other_in_a_circle():
    """An import inside a function counts too, since that is how a circle is usually hidden."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for package in ("suflows", "sugabor")
        for file in (ROOT / package).rglob("*.py")
    }

    def imported(file):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                package = ".".join(file.parent.relative_to(ROOT).parts)
                origin = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    submodule = f"{origin}.{alias.name}"
                    yield submodule if submodule in files else origin

    graph = {module: files.keys() & imported(file) for module, file in files.items()}
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the modules


def test_the_api_loads_no_command():
    code = "import sys, sugabor; sugabor.deconvolve([[1.0, 2, 0, 3]], 0.004); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"sugabor._jobs" in loaded and b"._commands" not in loaded and b"._shell" not in loaded


def test_sugabor_starts_without_the_q_model():
    code = "import sys, sugabor._jobs.gabor; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"sugabor._smoothing" in loaded and b"sugabor._qfit" not in loaded
