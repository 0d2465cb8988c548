"""Regular header lines are parsed without lasio, and give what lasio gives."""

import subprocess
import sys

from hypothesis import given, settings
from hypothesis import strategies as st
from lasio.reader import read_header_line

from sugabor._wells.las import header_fields

TEXT = st.text("AB12 \t/(-", max_size=5) | st.text("AB12 \t/(-.:", max_size=5)


@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(TEXT, TEXT, TEXT, TEXT)
def test_a_line_is_parsed_as_by_lasio(name, unit, value, description):
    line = f"D{name}.{unit} {value}:{description}".strip()
    assert header_fields(line) == read_header_line(line, section_name="Curves")


def test_a_regular_line_does_not_load_lasio():
    code = (
        "import sys; from sugabor._wells.las import header_fields;"
        " print(header_fields('DT  .US/M 1.5 : Sonic')['unit'], *sys.modules)"
    )
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert words.startswith(b"US/M ") and b"lasio" not in words
