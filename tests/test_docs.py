"""The manual: its reference is current, its links lead somewhere, and its examples run.

A block marked sh or python is run. One marked console needs Docker, a cluster or an install.
"""

import re
import shutil
import subprocess
import sys
from functools import cache

import pytest

from support import ROOT, blue_las, output, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"  # it makes its own input, and has a test of its own
WITH_EXAMPLES = [
    page for page in PAGES if page != TUTORIAL and re.search("```(sh|python)\n", page.read_text())
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_reference_is_current():
    generated = output(f"{sys.executable} {ROOT}/docs/make_reference.py").decode()
    assert generated == (ROOT / "docs/reference.md").read_text(), "run make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.replace(" ", "-")) for h in headings]


def test_the_code_names_only_pages_that_exist():
    sources = [path for name in ("suflows", "sugabor") for path in (ROOT / name).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"docs/[\w-]+\.md", path.read_text())}
    assert named and {page for page in named if not (ROOT / page).exists()} == set()


def test_the_tutorial_runs_and_gives_what_it_says(tmp_path, quick_commands):
    done = run(f"{sys.executable} {ROOT}/docs/make_pictures.py {tmp_path}")
    assert done.returncode == 0, done.message
    stored = {path.name for path in (ROOT / "docs/pictures").iterdir()}
    assert {path.name for path in tmp_path.iterdir()} == stored - {"east-texas.png"}

    before, after = map(float, re.findall(r": tie (\S+),", done.message))
    assert abs(before) < 0.1 and after == pytest.approx(0.8, abs=0.05)
    tie = r"correlation (\S+) .* phase (\S+) .* shift (\S+) .* drift (\S+) ms/s; corrected"
    deconvolved, raw = ([*map(float, found)] for found in re.findall(tie, done.message))
    correlation, phase, shift, drift = deconvolved
    assert correlation > 0.85 and phase == pytest.approx(15, abs=10)
    assert abs(shift) < 1 and abs(drift) < 2
    assert raw[1:] == pytest.approx([80, 30, 20], rel=0.15)


@cache
def small_line(format):
    return output(f"suqsyn kind=line nshot=4 ntr=16 format={format}")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, quick_commands):
    for name in ("shot", "shots", "line", "gathers"):
        (tmp_path / f"{name}.su").write_bytes(small_line("su"))
    stack = output("suqsyn kind=stack well=w.las checkshots=w.txt", cwd=tmp_path)
    (tmp_path / "stack.su").write_bytes(stack)
    (tmp_path / "line.sgy").write_bytes(small_line("segy"))
    (tmp_path / "well.las").write_text(blue_las())
    (tmp_path / "flows").symlink_to(ROOT / "flows")
    lines = "".join(blocks(page, "sh")).splitlines()
    # The few lines that need SU, or a 3D cube, are covered by other tests.
    script = "\n".join(
        line for line in lines if not re.search(r"\b(suwind|suximage|cube.sgy)\b", line)
    )
    for command in (
        [shutil.which("bash"), "-eo", "pipefail", "-c", script],
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
    ):
        done = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
