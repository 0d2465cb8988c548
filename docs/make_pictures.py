"""Runs the tutorial as it is written, and saves small copies of the pictures that it shows.

Usage: make_pictures.py FOLDER
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

TUTORIAL = Path(__file__).with_name("tutorial.md")
INTERPRETERS = {"sh": ["bash", "-eo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
WIDTH = 1100  # pixels, a little more than a page of the manual shows


def run_blocks(text: str, folder: Path) -> None:
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        command = [*INTERPRETERS[language], block]
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, check=True)


def shrink(source: Path, target: Path) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    tutorial = TUTORIAL.read_text()
    with tempfile.TemporaryDirectory() as work:
        run_blocks(tutorial, Path(work))
        for name in re.findall(r"\]\(pictures/(\S+\.png)\)", tutorial):
            shrink(Path(work, name), Path(sys.argv[1], name))
