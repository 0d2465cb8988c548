import pytest

from suflows._errors import UsageError
from suflows._parameters.arguments import read_arguments
from suflows._parameters.declaration import build, idle
from sugabor._commands.sugabor import Parameters

CLEAN = "# façade\ntwin=0.1 f=3,6,60,90\nwell='my well.las'  # the nearest\nphase=zero\n"
EXPECTED = Parameters(twin=0.1, f=(3, 6, 60, 90), well=("my well.las",), phase="zero")


def parse(tmp_path, raw, *words):
    (tmp_path / "p.par").write_bytes(raw)
    return build(Parameters, read_arguments([*words, f"par={tmp_path}/p.par"]))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_par_files_read_the_same_however_they_were_saved(tmp_path, encoding, ending):
    assert parse(tmp_path, CLEAN.replace("\n", ending).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("twin=0.1", "TWIN = 0.1"),
        ("3,6,60,90", "3, 6, 60, 90 \\"),
        ("3,6,60,90", "3,6,60,90#Hz"),
        ("'my well.las'", "\u201cmy well.las\u201d"),
        ("zero", "Zero"),
        (" f=", "\xa0f="),
    ],
)
def test_par_files_read_the_same_however_they_were_typed(tmp_path, old, new):
    assert parse(tmp_path, CLEAN.replace(old, new).encode()) == EXPECTED


def test_the_last_value_wins_and_the_command_line_beats_the_file(tmp_path):
    options = parse(tmp_path, b"twin=0.1 ninc=3 ninc=4 well=L#30.las", "twin=0.3", "twin=0.25")
    assert (options.twin, options.ninc, options.well) == (0.25, 4, ("L#30.las",))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("twin=0,2", "decimal point"),
        ("f=3,5,6,60,90", "found 5"),
        ("f=9,6,60,90", "larger than"),
        ("\ntwin 0.2", "line 2"),
        ("well='a.las", "quote"),
        ("twin=nan", "from 1e-09 to 100"),
        ("twin=", "twin must be"),
        ("ninc=1.5", "whole number"),
        ("smooth=boxer", "did you mean boxcar"),
        ("key=fdlr", "did you mean fldr"),
        ("tmin=2 tmax=1", "less than"),
        ("par={folder}/p.par", "includes itself"),
        ("par={folder}/none.par", "No such file"),
    ],
)
def test_a_fault_is_named(tmp_path, text, cause):
    with pytest.raises(UsageError, match=cause):
        parse(tmp_path, text.format(folder=tmp_path).encode())


def test_a_parameter_without_effect_is_reported():
    assert "spectrum=burg" in idle(build(Parameters, {"order": "4"}))[0]
    assert not idle(build(Parameters, {"order": "4", "spectrum": "burg"}))
