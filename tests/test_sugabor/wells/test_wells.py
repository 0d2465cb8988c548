"""LAS files as people save them, against the reflectivity of the clean file."""

import re
import warnings

import numpy as np
import pytest

from suflows._errors import DataError, UsageError
from sugabor._options.common import OperatorOptions
from sugabor._wells.well import read_wells

DEPTH = 1000 + 0.5 * np.arange(1201)
BEDS = np.random.default_rng(0).random((2, 61)).repeat(20, axis=1)[:, :1201]
SPEED, RHO = 2900 + 1500 * BEDS[0], 2200 + 300 * BEDS[1]
CLEAN = {"DEPT.M": DEPTH, "GR.API": 50 + 0 * DEPTH, "DT.US/M": 1e6 / SPEED, "RHOB.KG/M3": RHO}


def las(curves=CLEAN, wrap=False, version="2.0"):
    head = [f"~Version\nVERS. {version} : LAS\nWRAP. {'YES' if wrap else 'NO'} :", "~Well"]
    head += ["NULL. -999.0 : null", "WELL. Côte 44° : name", "~Curve"]
    rows = [[f"{value:.6f}" for value in row] for row in zip(*curves.values(), strict=True)]
    lines = [row[0] + ("\n" if wrap else " ") + " ".join(row[1:]) for row in rows]
    return "\n".join([*head, *(f"{name} : curve" for name in curves), "~Ascii", *lines, ""])


def swap(old, new, values=None):
    pairs = [
        (new, own if values is None else values) if k == old else (k, own)
        for k, own in CLEAN.items()
    ]
    return las(dict(pairs))


@pytest.fixture
def read(tmp_path):
    def read(text, notice=None, **options):
        (tmp_path / "w.las").write_bytes(text if isinstance(text, bytes) else text.encode())
        options = OperatorOptions(well=(str(tmp_path / "w.las"),), **{"welltime": (1,)} | options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            (well,) = read_wells(options, 0.002)
        assert [notice in str(one.message) for one in caught] == ([True] if notice else [])
        return well

    return read


def test_two_layers_give_their_coefficient_at_their_two_way_time(read):
    lower = DEPTH > 1300
    well = read(
        las({"DEPT.M": DEPTH, "VP.M/S": 3000 + 1000 * lower, "RHOB.G/CC": 2.2 + 0.2 * lower})
    )
    assert len(well.series) * well.dt == pytest.approx(0.2 + 0.15, abs=0.001)
    assert well.series.argmax() * well.dt == pytest.approx(0.2, abs=0.001)
    assert well.series.sum() == pytest.approx((9600 - 6600) / (9600 + 6600), rel=0.02)


def test_thin_beds_do_not_alias(read):
    """Beds that alternate at 470 Hz would fold to 30 Hz at 2 ms."""
    rho = 2300 + 100 * np.sin(2 * np.pi * 470 * 2 * DEPTH / 3000)
    well = read(las({"DEPT.M": DEPTH, "VP.M/S": 3000 + 0 * DEPTH, "RHOB.KG/M3": rho}))
    spectrum = np.abs(np.fft.rfft(well.series * np.hanning(len(well.series))))
    assert spectrum[np.fft.rfftfreq(len(well.series), well.dt) < 250].max() < 0.003 * spectrum.max()


def rows(text, change):
    head, body = text.split("~Ascii")
    return head + "~Ascii" + change(body)


def beside(name, values, sonic="DT.US/M", density="RHOB.KG/M3"):
    return las({"DEPT.M": DEPTH, name: values, sonic: 1e6 / SPEED, density: RHO})


def deviated(name, vertical=DEPTH):
    return las(CLEAN | {"DEPT.M": 1000 + 1.5 * (DEPTH - 1000), name: vertical})


def lateral(excursion):
    """Half-way down, the hole runs level or climbs for a while, and logs other values there."""
    curves = {
        name: np.insert(values, 601, 1.1 * values[: len(excursion)])
        for name, values in CLEAN.items()
    }
    tvd = np.insert(DEPTH, 601, DEPTH[600] - excursion)
    return las(curves | {"DEPT.M": 1000 + 0.5 * np.arange(len(tvd)), "TVD.M": tvd})


def las3(text, survey=""):
    text = rows(text, lambda body: body.replace(" ", ",")).replace("2.0 :", "3.0 :")
    core = "~Core_Definition\nTOP.M :\nDT.US/M :\n~Core_Data | Core_Definition\n1,2\n"
    text = text.replace("~Curve", "~Log_Definition")
    return text.replace("~Ascii", core + survey + "~Log_Data | Log_Definition")


SURVEY = "~Inclinometry_Definition\nMD.M :\nTVD.M :\n~Inclinometry_Data\n1000,900\n1900,1500\n"
SHEAR = 1.8e6 / SPEED[::-1]
SAME = {
    "version 3.0": las3(las()),
    "version 3.0 with a survey": las3(deviated("SP.MV"), SURVEY),
    "tvd": deviated("TVD.FT", DEPTH / 0.3048),
    "tvd as elevation": deviated("TVDSS.M", 1200 - DEPTH),
    "tvd by description": deviated("Z.M : True vertical depth"),
    "tvd at stations": deviated("TVDKB.M", np.where(np.arange(1201) % 20, -999, DEPTH)),
    "tvd held between stations": deviated("TVD.M", DEPTH // 10 * 10),
    "a level stretch": lateral(np.zeros(40)),
    "a climb": lateral(5 * np.hanning(200)),
    "0.1 in": swap("DEPT.M", "DEPT.0.1IN", DEPTH / 0.00254),
    ".1 in": swap("DEPT.M", "DEPT..1IN", DEPTH / 0.00254),
    "shear first": beside("DT1.US/M : shear slowness", SHEAR, "DT2.US/M : P-wave slowness"),
    "shear by its values": beside("DT1.US/M", SHEAR, "XYZ.US/M : Compressional, from P&S"),
    "shear under the same name": beside("DT.US/M : S-wave", SHEAR),
    "a tool's name": swap("DT.US/M", "X.US/M : Dipole Shear Imager compressional"),
    "vendors": beside("DRHO.KG/M3", RHO[::-1], "BATC.US/M", "RHO_CS.KG/M3"),
    "mud": beside("DEN.KG/M3 : mud density", RHO[::-1], density="X.KG/M3 : Formation density"),
    "corrected": swap("RHOB.KG/M3", "DEN.KG/M3 : density with mud correction"),
    "superscripts": swap("RHOB.KG/M3", "RHOB.g·cm⁻³", RHO / 1000),
    "chinese": swap("DT.US/M", "AC.微秒/米").encode("gbk", "replace"),
    **{
        f"russian in {page}": swap("DT.US/M", "АК.мкс/м")  # noqa: RUF001
        .replace("DEPT.M", "DEPT.м")
        .replace("KG/M3", "кг/м3")
        .encode(page, "replace")
        for page in ("utf-8", "cp1251", "cp866", "koi8_r")
    },
    "quoted text": las().replace(" 50.000000 ", ' "sand, fine; wet" '),
    "quoted text and commas": las3(las()).replace(",50.000000,", ',"a, b c",'),
    "text and commas": las3(las()).replace(",50.000000,", ",very fine silty sand,"),
    "padding": las().replace("~Well", "~Well\0") + "\0\0\x1a\0",
    "bom": las().encode("utf-8-sig"),
    "utf-16": las().encode("utf-16"),
    "latin-1 crlf": las().replace("\n", "\r\n").encode("latin-1"),
    "lower case": las().lower(),
    "decimal commas": re.sub(r"(\d)\.(\d)", r"\1,\2", las()),
    "tabs": rows(las(), lambda body: body.replace(" ", "\t")),
    "commas": rows(las(), lambda body: body.replace(" ", ", ")),
    "semicolons": rows(las(), lambda body: body.replace(" ", ";").replace(".", ",")),
    "comments": "# exported\n" + rows(las(), lambda body: "\nDEPT GR DT RHOB\n\n# run 1" + body),
    "wrapped": las(wrap=True),
    "version 1.2": las(version="1.2"),
    "reversed": las({name: values[::-1] for name, values in CLEAN.items()}),
    "feet": swap("DEPT.M", "DEPTH.FT", DEPTH / 0.3048),
    "us/ft": swap("DT.US/M", "DTCO.us/ft", 0.3048e6 / SPEED),
    "micro sign": swap("DT.US/M", "AC.µs/m").encode("latin-1"),
    "ft/s": swap("DT.US/M", "VP.FT/S", SPEED / 0.3048),
    "g/cc": swap("RHOB.KG/M3", "RHOZ.G/C3", RHO / 1000),
    "an empty twin": swap("GR.API", "DT.US/F", -999 + 0 * DEPTH),
    "nulls": swap("DT.US/M", "DT.US/M", np.where(np.arange(1201) % 40 == 9, -999, 1e6 / SPEED)),
    "spikes": swap("DT.US/M", "DT.US/M", np.where(np.arange(1201) % 40 == 9, 650, 1e6 / SPEED)),
}
INFERRED = {
    "unit alone": (swap("DT.US/M", "MINE.US/M"), "taking MINE (us/m) for the sonic"),
    "a late word": (swap("RHOB.KG/M3", "RHOB.KG/M3 : density, gas zone edited"), "taking RHOB"),
    "part of a tvd": (deviated("TVD.M", np.where(DEPTH > 1400, 0, DEPTH)), "covers only"),
    "a survey as a second log": (
        deviated("SP.MV") + "~Curve\nMD.M :\nTVD.M :\n~Ascii\n1000 900\n1900 1500\n",
        "2 sections",
    ),
    "empty tvd": (swap("GR.API", "TVD.M", 0 * DEPTH), "as vertical"),
    "no tvd": (swap("GR.API", "DEVI.DEG"), "deviated hole"),
    "no unit": (swap("DT.US/M", "DT."), "can only be us/m"),
    "misplaced": (swap("DT.US/M", "DT. US/M"), "elsewhere on its line"),
    "wrong unit": (swap("RHOB.KG/M3", "RHOB.G/CC"), "can only be kg/m3"),
    "unit on STRT": (swap("DEPT.M", "DEPT.").replace("NULL", "STRT.M 1000 :\nNULL"), "in m"),
}


@pytest.mark.parametrize("name", [*SAME, *INFERRED])
def test_a_resaved_file_gives_the_clean_result(read, name):
    well = read(SAME[name]) if name in SAME else read(*INFERRED[name])
    assert well.series == pytest.approx(read(las()).series, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (swap("DT.US/M", "DT.", 150 + 20 * BEDS[0]), "could be us/ft or us/m"),
        (swap("DEPT.M", "DEPT."), "depth has no unit"),
        (swap("DEPT.M", "TIME.MS"), "must be m or ft"),
        (las().replace("NULL", "STRT.FT 1000 :\nNULL"), "STRT is in ft"),
        (swap("DT.US/M", "SP.MV"), "no sonic curve"),
        (swap("DT.US/M", "DT.US/M", -999 + 0 * DEPTH), "only nulls"),
        (swap("DEPT.M", "DEPT.M", np.roll(DEPTH, 900)), "turns back"),
        (las({name: values[:100] for name, values in CLEAN.items()}), "too short"),
        (las().replace("GR.API : curve\n", ""), "lists 3 curves"),
        (las()[:-25], "has 2 values"),
        (las().replace("1003.000000 50.000000 ", "1003.000000 50.000000 x"), "line 19: DT"),
        (las().split("~Ascii")[0], "no ~A section"),
        (swap("DT.US/M", "DT2.US/M : shear slowness"), "DT2 is a shear log"),
        (swap("DT.US/M", "DTSM.US/M"), "DTSM is a shear log"),
        (swap("DT.US/M", "VS.M/S", SPEED), "VS is a shear log"),
        (swap("DT.US/M", "DT.US/M : Delta-T Stoneley"), "DT is a Stoneley log"),
        (swap("DT.US/M", "DTMA.US/M"), "DTMA is not the rock's sonic"),
        (swap("DT.US/M", "SPD.M/S", SPEED), "no sonic curve"),
        (swap("GR.API", "TVD.M", DEPTH / 0.3048), "TVD changes faster than DEPT"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_an_unusable_file_gets_its_cause(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)


def test_a_long_gap_takes_time_but_feeds_no_estimate(read):
    well = read(swap("DT.US/M", "DT.US/M", np.where(abs(DEPTH - 1300) < 50, -999, 1e6 / SPEED)))
    assert len(well.series) == pytest.approx(len(read(las()).series), rel=0.04)
    assert (~well.valid).sum() * well.dt == pytest.approx(200 / 3650, rel=0.25)


def test_missing_density_follows_gardner_without_a_step(read):
    gardner = read(
        swap("RHOB.KG/M3", "RHOB.KG/M3", 200 * SPEED**0.25 + 700 * (SPEED / 3e3) ** 0.25)
    )
    none = read(swap("RHOB.KG/M3", "SP.MV"), "Gardner")
    part = read(swap("RHOB.KG/M3", "RHOB.KG/M3", np.where(DEPTH > 1300, 280 * SPEED**0.25, -999)))
    assert none.series == pytest.approx(gardner.series, abs=1e-5)
    assert part.series == pytest.approx(gardner.series, abs=1e-5)


def test_curves_can_be_named_and_a_log_in_depth_needs_its_time(read):
    text = swap("DT.US/M", "MINE.US/M")
    assert np.array_equal(read(text, sonic="mine").series, read(las()).series)
    with pytest.raises(DataError, match="not among its curves"):
        read(text, sonic="other")
    with pytest.raises(UsageError, match="welltime="):
        read(las(), welltime=())
    assert read(las(), welltime=(), color="stationary").start is None


@pytest.mark.parametrize("null", [999.25, 999, -9999, 9999.99, 32767, 1e30, 0, 5555])
def test_an_undeclared_null_is_a_null(read, null):
    declared, other = (
        read(swap("DT.US/M", "DT.US/M", np.where(abs(DEPTH - 1300) < 170, value, 1e6 / SPEED)))
        for value in (-999, null)
    )
    assert np.array_equal(declared.series, other.series) and not other.valid.all()


def test_a_depth_may_pass_through_a_usual_null(read):
    well = read(swap("DEPT.M", "DEPT.M", DEPTH - 0.75))
    assert well.series == pytest.approx(read(las()).series, abs=1e-9)


def test_other_waves_and_corrections_are_used_only_by_name(read):
    gardner = read(las(), density="none").series
    assert np.array_equal(read(swap("RHOB.KG/M3", "DRHO.KG/M3"), "DRHO is not").series, gardner)
    named = read(swap("DT.US/M", "DTS.US/M"), "seems to be a shear log", sonic="DTS")
    assert np.array_equal(named.series, read(las()).series)


def test_a_well_names_its_curves_and_its_span(read):
    curves = {"DEPT.FT": 4 * DEPTH, "TVD.M": DEPTH, "VP.M/S": 3000 + 0 * DEPTH, "RHOB.KG/M3": RHO}
    assert re.search(
        r"depth TVD \(m\), sonic VP \(m/s\), density RHOB \(kg/m3\); spans 1.000 to 1.400 s",
        str(read(las(curves))),
    )


def run_of(values, top=0, base=9999, null=-999):
    return np.where((top <= DEPTH) & (base > DEPTH), values, null)


def in_runs(sonics, densities=None, step=1):
    curves = {"DEPT.M": DEPTH} | sonics | (densities or {"RHOB.KG/M3": RHO})
    return las({name: values[::step] for name, values in curves.items()})


SLOW = 1e6 / SPEED
UPPER, LOWER = run_of(SLOW, base=1250), run_of(SLOW, 1250)
CASED = {"DT.US/M : a": UPPER, "DT.US/M : b": run_of(np.where(DEPTH < 1250, 187, SLOW), 1200)}
RUNS = {
    "one mnemonic": in_runs({"DT.US/M : run 1": UPPER, "DT.US/M : run 2": LOWER}),
    "numbered": in_runs({"DT1.US/M : run 1": UPPER, "DT2.US/M : run 2": LOWER}),
    "other units": in_runs({"DT.US/M": UPPER, "VP.FT/S": run_of(SPEED / 0.3048, 1250)}),
    "overlapping": in_runs({"DT.US/M": run_of(SLOW, base=1450), "DT2.US/M": run_of(SLOW, 1100)}),
    "casing in the overlap": in_runs(CASED),
    "casing, logged upward": in_runs(CASED, step=-1),
    "an undeclared null": in_runs({"DT.US/M": run_of(SLOW, 0, 1250, 5555), "AC.US/M": LOWER}),
    "three, out of order": in_runs(
        {
            "DT.US/M": run_of(SLOW, base=1300),
            "DT_R3.US/F": run_of(0.3048 * SLOW, 1550),
            "BATC.US/M": run_of(SLOW, 1290, 1550),
        }
    ),
    "beside shear": in_runs({"DTS.US/M": 1.8 * SLOW, "DT.US/M": UPPER, "DTCO.US/M": LOWER}),
    "density": in_runs(
        {"DT.US/M": SLOW},
        {"RHOB.KG/M3": run_of(RHO, base=1400), "RHOZ.G/CC": run_of(RHO / 1000, 1380)},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_runs_are_spliced(read, name):
    well = read(RUNS[name])
    assert well.series == pytest.approx(read(las()).series, abs=1e-5) and " + " in str(well)


@pytest.mark.parametrize(
    ("name", "values", "notice"),
    [
        ("DTS.US/M", run_of(1.8 * SLOW, 1400), None),
        ("DT.US/M : shear, run 2", run_of(1.8 * SLOW, 1400), None),
        ("DT2.US/M", run_of(1.8 * SLOW, 1400), "sonic=DT,DT2 splices"),
        ("DT2.US/M", run_of(1.8 * SLOW, 1380), "as slow as shear"),
        ("MINE.US/M", run_of(SLOW, 1400), "sonic=DT,MINE splices"),
        ("AC.", run_of(150 + 20 * BEDS[0], 1400), "left out: AC has no unit"),
        ("DT_RAW.US/M", run_of(SLOW, base=1420), None),
    ],
)
def test_what_may_be_no_run_of_the_sonic_is_left_out(read, name, values, notice):
    alone = {"DT.US/M": run_of(SLOW, base=1400)}
    well = read(in_runs(alone | {name: values}), notice)
    assert np.array_equal(well.series, read(in_runs(alone)).series)


def test_runs_can_be_named_and_an_unconfirmed_one_is_announced(read):
    clean = pytest.approx(read(las()).series, abs=1e-5)
    assert read(in_runs({"A.US/M": UPPER, "B.US/M": LOWER}), sonic="a,b").series == clean
    assert read(RUNS["one mnemonic"], sonic="DT").series == clean
    assert read(in_runs({"DT.US/M": UPPER, "DT2.US/M": LOWER}), "another run").series == clean


def test_a_slow_run_that_says_it_is_compressional_is_spliced(read):
    slow = np.where(DEPTH < 1250, 1.7, 1) * SLOW
    runs = {"DT.US/M : P-wave": run_of(slow, base=1250), "AC.US/M": LOWER}
    assert np.array_equal(read(in_runs(runs)).series, read(in_runs({"DT.US/M": slow})).series)
