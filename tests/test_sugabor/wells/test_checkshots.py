"""Checkshot tables as people save them, against an earth whose times are known."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from suflows._errors import DataError, UsageError
from suflows._parameters.declaration import build
from sugabor._options.wells import WellOptions
from sugabor._wells.well import read_wells

from support import FILTERS, difference, panel, process, refused, run, su, survey

FOOT, RIG = 0.3048, 30.0
DEPTH = 1000 + 0.5 * np.arange(2001)
BEDS = np.random.default_rng(0).random((2, 101)).repeat(20, axis=1)[:, :2001]
SPEED, RHO = 2900 + 900 * BEDS[0], 2200 + 300 * BEDS[1]
SONIC_TIME = np.append(0, np.cumsum(0.5 / SPEED[1:] + 0.5 / SPEED[:-1]))
TIME = 0.9 + 1.03 * SONIC_TIME  # the seismic wave is 3% slower than the sonic's
CURVES = {"DEPT.M": DEPTH, "VP.M/S": SPEED, "RHOB.KG/M3": RHO}
MD = np.arange(1000, 2001, 50.0)
TWT = np.interp(MD, DEPTH, TIME)
SUBSEA, MS = MD - RIG, 1000 * TWT


def table(head, *columns, between=" ", lead=""):
    rows = [
        lead + between.join(x if isinstance(x, str) else f"{x:.6f}" for x in row)
        for row in zip(*columns, strict=True)
    ]
    return "\n".join([head, *rows, ""])


def las(curves=CURVES, items=f"EKB.M {RIG} : kelly bushing"):
    head = f"~V\nVERS. 2.0 :\n~W\nNULL. -999.25 :\nWELL. A-1 : well\n~P\n{items}\n~C\n"
    names = "".join(f"{name}{'' if ':' in name else ' :'}\n" for name in curves)
    return table(f"{head}{names}~A", *curves.values())


CLEAN = table("MD(m) TWT(s)", MD, TWT)


@pytest.fixture
def read(tmp_path):
    def read(shots, *notices, log=None, **given):
        (tmp_path / "w.las").write_text(log or las())
        if shots is not None:
            (tmp_path / "w.txt").write_bytes(shots if isinstance(shots, bytes) else shots.encode())
            given["checkshots"] = str(tmp_path / "w.txt")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            options = replace(build(WellOptions, given), well=(f"{tmp_path}/w.las",))
            (well,) = read_wells(options, 0.002)
        messages = [str(one.message) for one in caught]
        assert len(messages) == len(notices), messages
        assert all(part in whole for part, whole in zip(notices, messages, strict=True)), messages
        return well

    return read


def times(well):
    return well.start + well.dt * np.arange(len(well.series))


def assert_true_time(well):
    assert well.start == pytest.approx(TIME[0], abs=4e-4)
    assert times(well)[-1] == pytest.approx(TIME[-1], abs=7e-4)
    assert np.corrcoef(well.velocity, np.interp(times(well), TIME, SPEED))[0, 1] > 0.98


def petrel(*wells):
    head = "# Petrel checkshots format\n# Unit in depth: m\nVERSION 1\nBEGIN HEADER\n"
    head += "X\nY\nZ\nTWT picked\nMD\nWell\nAverage velocity\nEND HEADER"
    return head + "".join(
        table("", 5e5 + 0 * MD, 7e6 + 0 * MD, -SUBSEA, -MS - late, MD, [name] * 21, SUBSEA / TWT)
        for name, late in wells
    )


def folded(head, order):
    """Two levels to a line. The last line has one."""
    pairs = [f"{depth:.1f}\t{time:.6f}" for depth, time in zip(MD, TWT / 2, strict=True)] + [""]
    return table(head, *np.reshape(pairs, (11, 2), order).T, between="\t", lead="#\t")


SHEET = table("Well A-1;;\n;;\nMD [m];TVDSS [m];TWT [ms]", MD, SUBSEA, MS, between=";")
WITH_NULLS = np.where(np.arange(21) == 7, -999.25, TWT)
SAME = {
    "clean": CLEAN,
    "one-way ms": table("MD OWT", MD, MS / 2),
    "feet": table("MD (ft)  Two-way time (ms)", MD / FOOT, MS),
    "time first": table("TWT_s,MD_m", TWT, MD, between=","),
    "upward": table("MD TWT", MD[::-1], TWT[::-1]),
    "subsea": table("TVDSS TWT", SUBSEA, TWT),
    "elevations": table("TVD SS (m) One way time (s)", -SUBSEA, TWT / 2),
    "below sea level": table("Depth below sea level;Time", SUBSEA, TWT, between=";"),
    "phrases in brackets": table("Elevation (m KB) TWT [ms SRD]", -MD, MS),
    "below the rig": table("TVDKB TWT", MD, TWT),
    "datum in the title": table("Depths are below sea level\nDepth TWT", SUBSEA, TWT),
    "a title on two depths": table("Depths below MSL\nDepth TVD TWT", SUBSEA, SUBSEA, TWT),
    "a title on one of two": table("Depths below MSL\nDepth TVDSS TWT", MD, SUBSEA, TWT),
    "a title that looks like headings": "Time Depth\n" + CLEAN,
    "a title with numbers": "Well 12 shot in 1998\nKB 30.0 GL 12.5\n" + CLEAN + "End of table",
    "headings in three lines": table(
        "Measured One-way\ndepth time\nft ms\n-- --", MD / FOOT, MS / 2
    ),
    "a level struck out": CLEAN + "# 2100 9.9\n",
    "repeated levels": table("MD TWT", MD.repeat(2), TWT.repeat(2) + np.tile([-1e-3, 1e-3], 21)),
    "nulls": table("MD TWT", MD, WITH_NULLS),
    "two to a line, in comments": folded("# SURVEY: (A B) OWT\n#\tMD\tOWT\tMD\tOWT", "C"),
    "two blocks": folded("# MD OWT MD OWT", "F"),
    "semicolons": SHEET.replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": SHEET.replace(";", "\t").encode("utf-16"),
    "thousands": table("MD,TWT", [f'"{depth:,.0f}"' for depth in MD], TWT, between=","),
    "remarks": table("MD TWT Formation", MD, TWT, ["Top of chalk", "", ""] * 7),
    "numbers in the remarks": table(
        "MD\tTWT\tRemark", MD, TWT, ["stack of 5 shots at 140 bar, gun 2"] * 21, between="\t"
    ),
    "petrel": petrel(('"A 1"', 0)),
    "petrel, several wells": petrel(('"B 2"', 40), ('"A 1"', 0)),
    "opendtect": table(
        "MD (m)\tTVDSS (m)\tTVDSD (m)\tTWT (ms)\tVint (m/s)", MD, SUBSEA, MD, MS, MD, between="\t"
    ),
    "a contractor's": table(
        "Level;MD;Observed time;Vertical time SRD;Interval time;TWT SRD",
        *(np.arange(21), MD, TWT / 2 + 0.004, TWT / 2, np.gradient(TWT), TWT),
        between=";",
    ).replace("Vertical time", "OWT"),
    "las": las({"DEPT.FT": MD / FOOT, "VINT.M/S": MD, "T1.MS : one-way time": MS / 2}),
    "las by time": las({"TWT.S": TWT, "TVDSS.M": SUBSEA}),
    "levels above and below": table("MD TWT", [RIG, *MD, 3000], [0, *TWT, 2]),
}
ASSUMED = {
    "no header": (table("", MD, TWT), "checkcols=md:m/twt:s"),
    "no header, feet": (table("", MS / 2, MD / FOOT), "checkcols=owt:ms/md:ft"),
    "no header, negative": (table("", -SUBSEA, MS), "as below sea level"),
    "no header, two to a line": (folded("", "C"), "checkcols=md:m/owt:s"),
    "opendtect's own": (table("dTect V6.0\nDepth2Time Model\n!", MD, TWT), "checkcols=md:m/twt:s"),
    "another well": (petrel(("B", 0)), "of the well B, and the log is of A-1"),
    "no datum": (table("Depth Time", MD, MS), "does not say what its depths are counted from"),
    "a bare tvd": (table("TVD TWT", MD, MS), "checkcols=tvd:m/twt:ms"),
    "raw times": (table("MD  Observed time", MD, MS / 2), "not corrected to the vertical"),
    "a bad pick": (table("MD TWT", MD, TWT + 0.02 * (MD == 1500)), "depart from the sonic near 15"),
    "a damaged first row": (
        table("MD,TWT", ["about 950", *MD], [0.85, *TWT], between=","),
        "line 2 is left out",
    ),
    "a spreadsheet's error": (CLEAN.replace("1150.000000", "#REF!"), "line 5 is left out"),
    "sparse": (table("MD(m) TWT(s)", [RIG, 1000, 3000], [0, 0.9, 2.1]), "too few of its levels"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_gives_the_true_times(read, name):
    assert_true_time(read(SAME[name]))


@pytest.mark.parametrize("name", ASSUMED)
def test_an_assumption_is_announced(read, name):
    assert read(*ASSUMED[name]).start == pytest.approx(0.9, abs=2e-4)


@pytest.mark.parametrize(
    ("text", "cause", "settled_by"),
    [
        (table("MD TWT(s)", MD, TWT / 2), "0.515 times.*checkcols=md:m/owt:s", "md/owt"),
        (table("MD(ft) TWT", MD, TWT), "not reach the sonic.*checkcols=md:m/twt:s", "md/twt"),
        (table("", MD, SUBSEA, TWT), "neither its header nor the sonic", "skip/tvdss/twt"),
        (table("MD T1 Time Time2", MD, MD, TWT + 0.02, TWT), "neither", "md/skip/skip/twt"),
        (table("TVDSRD TWT", MD - 80, TWT), r"different datums.*=tvd\+H:m/twt:s", "tvd+80/twt"),
        (table("MD TWT", MD, TWT - 0.9), "not to count from the seismic datum", None),
        (table("MD TWT", MD, TWT + 0.2 * (MD == 1500)), "between the depths 1500 and 1550", None),
        (table("MD TWT", MD, 0.9 + 1.4 * (TWT - 0.9)), "check that it is this well's", None),
        (CLEAN.replace(f"{TWT[3]:.6f}", "0.99O"), "line 5 has '0.99O'", None),
        (CLEAN.replace("1150.000000", "1 150.0"), "line 5 has 3 values", None),
        (petrel(("B", 0), ("C", 9)), "several wells", None),
        (table("MD TVDSS", MD, SUBSEA), "lacks a depth or a time", None),
        ("", "two rows or more", None),
        (b"PK\3\4", "save the table as CSV", None),
        (su(panel(2)[0]), "not a text table", None),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_doubtful_table_gets_its_cause_and_the_parameter(read, text, cause, settled_by):
    with pytest.raises(DataError, match=f"checkshots=.*{cause}"):
        read(text)
    if settled_by:
        assert_true_time(read(text, checkcols=settled_by))


def test_named_columns_overrule_the_sonic_with_a_warning(read):
    slow = table("", MD, 0.9 + 1.4 * (TWT - 0.9))
    well = read(slow, "1.44 times the sonic's", checkcols="md:m/twt:s")
    assert times(well)[-1] == pytest.approx(0.9 + 1.4 * (TIME[-1] - 0.9), abs=1e-3)


@pytest.mark.parametrize(
    "items",
    [f"KB.FT {RIG / FOOT} :", "KB. 30 :\nERT. 0 :\nDF. 29.7 :", "APD.M 5 :\nEPD.M 25 :"],
)
def test_subsea_depths_take_the_rigs_elevation(read, items):
    assert_true_time(read(SAME["subsea"], log=las(items=items)))


@pytest.mark.parametrize("items", ["", "EKB.M 0 :", "EKB.M -999.25 :", "EKB.M 30 :\nEDF.M 98 :"])
def test_subsea_depths_are_refused_without_it(read, items):
    with pytest.raises(DataError, match=r"below sea level.*checkcols=tvd\+H"):
        read(SAME["subsea"], log=las(items=items))
    assert_true_time(read(SAME["subsea"], log=las(items=items), checkcols="tvdss+30/twt"))


def slanted(depth):
    return 1000 + 1.5 * (depth - 1000)


@pytest.mark.parametrize(
    ("curves", "text"),
    [
        ({"TVD.M": DEPTH}, table("MD TWT", slanted(MD), TWT)),
        ({"TVD.M": DEPTH}, SAME["subsea"]),
        ({"TVDSS.M": RIG - DEPTH}, SAME["subsea"]),
        ({"TVDSS.M": DEPTH - RIG}, SAME["below the rig"]),
        ({}, table("MD TVDSS TWT", slanted(MD), SUBSEA, TWT)),
    ],
)
def test_a_deviated_hole(read, curves, text):
    assert_true_time(read(text, log=las(CURVES | {"DEPT.M": slanted(DEPTH)} | curves)))


def test_measured_depths_cannot_be_placed_on_a_log_in_vertical_depth(read):
    log = las({"TVDSS.M": DEPTH - RIG, "VP.M/S": SPEED, "RHOB.KG/M3": RHO})
    assert_true_time(read(SHEET, log=log))
    with pytest.raises(DataError, match="only vertical depth"):
        read(CLEAN, log=log)


def test_a_time_curve_serves_unless_a_parameter_gives_the_time(read):
    for name, values in {"TWT.MS": 1000 * TIME, "OWT.S": TIME / 2, "TIME.S": TIME}.items():
        assert_true_time(read(None, log=las(CURVES | {name: values})))
    log = las(CURVES | {"TWT.S": TIME + 0.1})
    assert_true_time(read(CLEAN, log=log))
    with_curve, without = read(None, log=log, welltime="0.5"), read(None, welltime="0.5")
    assert with_curve.start == 0.5 and np.array_equal(with_curve.series, without.series)


def test_other_times_are_no_time_curve(read):
    with pytest.raises(UsageError, match="give checkshots=") as caught:
        read(None, log=las(CURVES | {"ETIM.S": TIME, "ITT.MS : integrated one-way time": TIME}))
    assert "color" not in str(caught.value)
    with pytest.raises(DataError, match="its curve TIME.*welltime="):
        read(None, log=las(CURVES | {"TIME.S": 6 * (2000 - DEPTH)}))


STEP = {"DEPT.M": DEPTH, "VP.M/S": 3000 + 0 * DEPTH, "RHOB.KG/M3": 2200 + 200 * (DEPTH > 1600)}
STEP_TIME = 0.9 + (MD - 1000) / 1500


@pytest.mark.parametrize("given", [{"welltime": "0.9"}, {}])
def test_a_rise_of_impedance_is_positive_at_exactly_its_time(read, given):
    well = read(None if given else table("MD TWT", MD, STEP_TIME), log=las(STEP), **given)
    assert well.series.sum() == pytest.approx(200 / 4600, rel=1e-3)
    center = times(well) @ well.series / well.series.sum()
    assert center == pytest.approx(0.9 + 600.25 / 1500, abs=well.dt / 50)
    assert well.velocity == pytest.approx(3000)
    assert np.interp([1.299, 1.301], times(well), well.density) == pytest.approx([2200, 2400])


def test_drift_moves_reflections_and_makes_none(read):
    drift = 0.004 * np.sin(MD / 60)
    well = read(table("MD TWT", MD, STEP_TIME + drift), log=las(STEP))
    at = times(well)[np.abs(well.series) > 1e-9]
    assert at == pytest.approx(1.3 + 0.004 * np.sin(1600 / 60), abs=6e-4)


def test_the_sonic_alone_continues_beyond_the_levels(read):
    well = read(table("MD TWT", [RIG, *MD[6:15]], [0, *TWT[6:15]]))
    sonic = np.interp(MD, DEPTH, SONIC_TIME)
    assert well.start == pytest.approx(TWT[6] - sonic[6], abs=5e-4)
    assert times(well)[-1] == pytest.approx(TWT[14] + sonic[-1] - sonic[14], abs=7e-4)


def test_picking_errors_at_close_levels_are_averaged(read):
    picks = TIME[::10] + 0.001 * np.random.default_rng(1).standard_normal(201)
    well = read(table("MD TWT", DEPTH[::10], picks))
    assert np.corrcoef(well.velocity, np.interp(times(well), TIME, SPEED))[0, 1] > 0.9


def test_a_gap_takes_the_time_that_the_levels_leave_over(read):
    gap = np.abs(DEPTH - 1300) < 100
    log = las(STEP | {"VP.M/S": np.where(gap, -999.25, 3000)})
    slow_gap = STEP_TIME + 0.03 * (MD > 1300)
    well = read(table("MD TWT", MD[[0, 18, 20]], slow_gap[[0, 18, 20]]), log=log)
    assert times(well)[well.series.argmax()] == pytest.approx(1.33, abs=0.002)


@pytest.mark.parametrize(("name", "field"), [("VP.M/S", "velocity"), ("RHOB.KG/M3", "density")])
def test_a_gap_makes_no_reflection_though_the_rock_changes_across_it(read, name, field):
    values = np.select([DEPTH < 1200, DEPTH > 1600, DEPTH > 1230], [2500, 3100, 3000], -999.25)
    well = read(None, log=las(STEP | {name: values}), welltime="0")
    assert np.abs(well.series[times(well) < 0.35]).max() < 1e-9 < well.series.max()
    assert np.isnan(getattr(well, field)).sum() * well.dt == pytest.approx(0.021, abs=0.003)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"welltime": "1"}, "drop one"),
        ({"checkcols": "md/twt,md/owt"}, "checkcols= needs 1"),
        ({"checkcols": "md,twt"}, "joined by /"),
        ({"checkcols": "md:s/twt"}, "a depth and a time"),
    ],
)
def test_parameters_that_disagree_are_refused(read, given, cause):
    with pytest.raises(UsageError, match=cause):
        read(CLEAN, **given)


def test_each_log_has_its_own_table(tmp_path):
    files = {"a.las": las(), "a.txt": CLEAN, "b.txt": table("", SUBSEA, MS + 100)}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "c.su").write_bytes(su(panel(1)[0], delrt=300))
    a, first, second, trace = (str(tmp_path / name) for name in (*files, "c.su"))
    options = WellOptions(
        well=(a, trace, a),
        checkshots=(first, "none", second),
        checkcols=("auto", "auto", "tvdss/twt"),
    )
    starts = [well.start for well in read_wells(options, 0.002)]
    assert starts == pytest.approx([0.9, 0.3, 1.0], abs=2e-4)
    assert options.well_files == (a, trace, a, first, second)
    with pytest.raises(UsageError, match="already in time"):
        read_wells(WellOptions(well=(trace,), checkshots=(first,)), 0.002)


@pytest.mark.parametrize("tool", FILTERS)
def test_every_filter_takes_its_color_at_the_checkshots_time(tmp_path, tool):
    (tmp_path / "w.las").write_text(las())
    (tmp_path / "w.txt").write_text(table("MD TWT", MD, 0.9 + np.interp(MD, DEPTH, SONIC_TIME)))
    data, command = panel(12)[0], f"{tool} well={tmp_path}/w.las"
    placed = process(f"{command} checkshots={tmp_path}/w.txt", data)
    assert difference(placed, process(f"{command} welltime=0.9", data)) < 1e-3
    assert difference(placed, process(tool, data)) > 0.05
    done = run(f"{command} checkshots={tmp_path}/w.txt verbose=1", survey(data))
    assert "21 levels as md:m/twt:s" in done.message and "spans 0.900 to" in done.message
    refused(run(f"{command} checkshots={tmp_path}/none.txt", survey(data)), 1, "none.txt")
