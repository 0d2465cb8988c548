import pytest

from suflows._errors import Notice, UsageError
from suflows._parameters.arguments import names_in, read_arguments
from suflows._parameters.declaration import build, idle
from sugabor._commands.sugabor import Parameters

CLEAN = "# façade\ntwin=0.1 f=3,6,60,90\nwell='my well.las'  # the nearest\nphase=zero\n"
EXPECTED = Parameters(twin=0.1, f=(3, 6, 60, 90), well=("my well.las",), phase="zero")


def parse(tmp_path, raw, *words):
    (tmp_path / "p.par").write_bytes(raw)
    return build(Parameters, read_arguments([*words, f"par={tmp_path}/p.par"], Parameters))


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
        ("zero", "zero\0\0"),
        ("# façade", "\x1b[32m# ninc=3\x1b[0m"),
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
        ("ninc=3 phase zero", "write phase=zero"),
        ("TWIN:0.2", "write twin=0.2"),
        ("--twin 0.2 ninc=3", "write twin=0.2"),
        ("well a.las", "write well=a.las"),
        ("// twin=0.2", "does not start a comment"),
        ("twn=0.2", "did you mean twin"),
        ("well='a.las", "quote"),
        ("well= 'a.las", "quote"),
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


@pytest.mark.parametrize(
    "words",
    ["Line 30, north", "Bob's well", 'the 12" hole', "=== Decon ===", "phase is tested", "twn 0.3"],
)
def test_plain_words_are_skipped_as_in_su_but_not_in_silence(tmp_path, words):
    with pytest.warns(Notice, match=r"p.par: skipped words .*\(line 1\)"):
        assert parse(tmp_path, f"{words}\n{CLEAN}".encode()) == EXPECTED


def test_apostrophes_hide_no_parameter(tmp_path):
    with pytest.warns(Notice, match="Bob's isn't tracf"):
        options = parse(tmp_path, b"Bob's twin=0.1 isn't key=fldr tracf\0\0")
    assert (options.twin, options.key) == (0.1, ("fldr",))
    assert names_in(str(tmp_path / "p.par")) == ["twin", "key"]


def test_only_a_file_name_can_clash_with_a_par_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "zero").write_text("phase=zero")
    (tmp_path / "outer").write_text("par=zero")
    assert read_arguments(["phase=zero", "par=zero"], Parameters) == {"phase": "zero"}
    with pytest.raises(UsageError, match="outfile=zero is already an input"):
        read_arguments(["outfile=zero", "par=outer"], Parameters)
