"""Which curves are the sonic and the density: by mnemonic, description, unit and values."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells import splice, units
from sugabor._wells.las import Curve, Table
from sugabor._wells.units import Quantity, Warn

# Vp/Vs is at least 1.41 in rock; two compressional logs of one hole differ by far less than this.
_SHEAR_RATIO = 1.35
_WAVES = {
    "compressional": r"COMPRESS|KOMPRESS|\bP[- ]?(WAVE|SONIC|VEL|SLOW)|ПРОДОЛЬН|纵波",
    "shear": r"SHEAR(?! (SONIC )?IMAG)|\bSHR\b|\bS[HV]?[- ]?(WAVE|SONIC|VEL|SLOW|WELLE)|FLEXURAL"
    r"|(DELTA[- ]?T|DT)[- ]S\b|CISAILL|CIZALL|SCHERW|ПОПЕРЕЧН|横波",
    "Stoneley": r"STONE?LE?Y|TUBE[- ]WAVE|СТОУНЛИ|ЛЭМБА|斯通利",
}
# What shares a unit with the logs of the rock, but measures something else.
_OTHER = (
    r"\b(CORRECTION|DELTA[- ]?RHO|DIFFERENCE|ERROR|UNCERTAINTY|DEVIATION|QUALITY|FLAG|RESIDUAL"
    r"|DRIFT|RATIO|MUD|FLUID|FILTRATE|WATER|OIL|GAS|HYDROCARBON|MATRIX|GRAIN|CASING|CEMENT"
    r"|CIRCULATING|GRADIENT|PRESSURE|TREND|RMS|STACKING|AVERAGE VELOCITY|CABLE|FLOW)\b"
    r"|ПОПРАВК|РАСТВОР|СКЕЛЕТ"  # noqa: RUF001
)
_SURE = ("DT", "DTC", "DTCO", "DTP", "DT4P", "RHOB", "RHOZ", "RHO8", "ZDEN")
_HOW_MADE = r"\b(WITH|AFTER|FROM|USING|IN)\b.*|\w+[- ](CORRECTED|SUBSTITUTED|CORRECTION APPLIED)"


@dataclass(frozen=True)
class Kind:
    parameter: str
    quantity: Quantity
    usual: str  # mnemonics, the best first
    vendors: str  # a pattern of rarer ones
    described: str  # a pattern of descriptions
    barred: dict[str, str]  # patterns of the mnemonics of other things
    telling: Quantity  # units that little else has
    limits: tuple[float, float]  # in SI units; no rock has a value beyond them


SONIC = Kind(
    "sonic",
    units.SONIC,
    "DT DTC DTCO DTP DT4P DTCOMP DT24 DTLN DTLF DTL AC ACO SONIC SON DELT SLOW"
    " VP VEL VELP PVEL P_VEL VINT VELOCITY",
    r"BATC|ACTC|DTBC|DTRP|DTTP|DTC[MRT]|DT35|DTPM|DTMP|BHC|HAC|VCOMP|VELC|АК|ДТ|ДТП",  # noqa: RUF001
    _WAVES["compressional"] + r"|SONIC|ACOUSTIC|SLOWNESS|TRANSIT|DELTA[- ]?T|INTERVAL VEL"
    r"|АКУСТ|ИНТЕРВАЛЬН|声波",  # noqa: RUF001
    {
        "Stoneley": r"(DT|AC|V|VEL)_?(ST|STON\w*|3R)(\d|_.*)?",
        "shear": r"(DT|AC|V|VEL|SLOW|SON|SONIC)_?(S[HVMDXY]?|SH(EA)?R|[45RT]S|[12][RT]|XX|YY)"
        r"(\d|_.*)?|S_?(VEL|WAVE|SONIC).*|DTS.*|BATS|.*_(DTS|DTSM|VS|SHEAR)",
        "other": r"(DT|V|VP|VEL)_?(MA|MAT|F|FL|MUD|M|W|RMS|AVG|ERR|QC|DIFF|VS)",
    },
    units.SLOWNESS,
    (1000, 9000),
)
DENSITY = Kind(
    "density",
    units.DENSITY,
    "RHOB RHOZ RHO8 RHO DEN DENS DENB ZDEN ZDNC DENSITY",
    r"ROBB|ROBU|HRHO|HDEN|SBD2?|SBDC|ALCDLC|BDCM?|BDCFM|IDRO|RHOC|GGKP|ГГКП|ГГК-П",
    r"DENSIT|DENSIDAD|DICHTE|ПЛОТНОСТ|密度",
    {
        "other": r"(DRH\w*|DRO\w*|HDRA|[ZDS]COR\d?|CORR|RHG.|RHMA|MDEN|DFD|ECD\w*|MW\w*|MUD\w*)"
        r"(_.*)?|(RHO|RHOB|DEN|DENS)_?(MAA?|MAT|G|GR|F|FL|W|MF|MUD|HC|ERR|QC|DIFF)"
    },
    units.DENSITY,
    (1000, 5000),
)


@dataclass
class Log:
    curve: Curve
    rank: int  # 0: a usual mnemonic; 1: a variant; 2: a vendor's, or described; 3: in doubt
    values: Real  # in SI units and NaN where no rock was read, unless there is a fault
    unit: str = ""
    fault: DataError | None = None
    notes: list[str] = field(default_factory=list)
    runs: tuple["Log", ...] = ()  # the other curves that are spliced into its values

    def __str__(self) -> str:
        return " + ".join(f"{run.curve.name} ({run.unit})" for run in (self, *self.runs))


def _wave(curve: Curve) -> str:
    """The wave that the description names first."""
    hits = [
        (hit.start(), name) for name, x in _WAVES.items() if (hit := re.search(x, curve.remarks))
    ]
    return min(hits)[1] if hits else ""


def _other_word(curve: Curve) -> int | None:
    """Where the description names something other than the rock."""
    hit = re.search(_OTHER, re.sub(_HOW_MADE, "", curve.remarks.replace("_", " ")))
    return hit.start() if hit else None


def _objection(curve: Curve, kind: Kind) -> str:
    """What the curve is instead, if its line shows that it is not of this kind."""
    found = [name for name, x in kind.barred.items() if re.fullmatch(x, curve.name)]
    if kind is SONIC and _wave(curve) in kind.barred:
        found.insert(0, _wave(curve))
    # A sure mnemonic outweighs a late word, as in "RHOB : bulk density, gas zone edited".
    if (late := _other_word(curve)) is not None and not (
        curve.name in _SURE and re.search(kind.described, curve.remarks[:late])
    ):
        found.append("other")
    if not found:
        return ""
    return f"not the rock's {kind.parameter} log" if found[0] == "other" else f"a {found[0]} log"


def _rank(curve: Curve, kind: Kind) -> int | None:
    usual = "|".join(kind.usual.split())
    if re.fullmatch(usual, curve.name):
        return 0 if _other_word(curve) is None else 3
    if re.fullmatch(rf"({usual})_?(\d|ED|EDIT|RAW|COR+)", curve.name):
        return 1
    units_ = kind.quantity.units
    if curve.unit and not units.named(curve.unit, units_):
        return None
    mnemonic = rf"(.*_)?({usual}|{kind.vendors})([\W_].*)?"
    if re.fullmatch(mnemonic, curve.name) or re.search(kind.described, curve.remarks):
        stated = curve.unit or units.in_remarks(curve, units_)
        return 2 if stated or re.fullmatch(kind.vendors, curve.name) else None
    return 3 if units.named(curve.unit, kind.telling.units) else None


def _load(table: Table, curve: Curve, kind: Kind, rank: int) -> Log | None:
    """None if it is empty. A fault matters only if the curve is chosen."""
    log = Log(curve, rank, np.ones(0))
    slow = kind is SONIC and curve.name.startswith(("DT", "AC", "SON"))
    try:
        raw = table.values(curve)
        log.values = np.where(raw > 0, raw, np.nan)
        if np.isfinite(log.values).sum() < 2:
            return None
        guessed = units.SLOWNESS if slow else kind.quantity
        unit = units.unit_of(curve, log.values, kind.quantity, guessed, log.notes.append)
        log.values, log.unit = unit.convert(log.values), unit.name
        log.values[(log.values < kind.limits[0]) | (log.values > kind.limits[1])] = np.nan
    except DataError as error:
        if not log.values.size and rank < 2:
            raise
        log.fault = error
    return log


def _without_shear(logs: list[Log], warn: Warn) -> list[Log]:
    """Drop each log that a faster one shows to be of shear waves, though its line names no wave."""
    sound = [log for log in logs if not log.fault and log.rank < 3]
    kept = []
    for log in logs:
        faster = [
            other
            for other in ([] if log.fault or _wave(log.curve) else sound)
            if (splice.ratio_in_overlap(other.values, log.values) or 1) > _SHEAR_RATIO
        ]
        if not faster:
            kept.append(log)
        elif all(splice.is_new_run(log.values, other.values) for other in faster):
            warn(f"{log} is left out: it is as slow as shear waves where {faster[0]} overlaps it")
    return kept


def _is_doubtful(log: Log) -> bool:
    """In dipole tools DT1 and DT2 are shear, and DT3 is Stoneley; elsewhere they number runs."""
    explained = _wave(log.curve) or re.search(r"\bRUN", log.curve.remarks)
    return log.rank == 3 or bool(re.fullmatch(r"DT\d", log.curve.name) and not explained)


def _other_wave(log: Log, run: Log) -> str:
    """Why two sonics may be of different waves, if their values suggest it."""
    ratio = splice.ratio_in_overlap(log.values, run.values)
    ratio = ratio or splice.ratio_at_join(log.values, run.values)
    contrast = max(ratio, 1 / ratio)
    slower = run if ratio > 1 else log
    if contrast <= _SHEAR_RATIO or _wave(slower.curve) == "compressional":
        return ""
    return f"{slower} is {contrast:.1f} times slower where they meet, as a shear log would be"


def _with_runs(table: Table, kind: Kind, log: Log, logs: list[Log], named: bool, warn: Warn) -> Log:
    """The log, with every other run spliced in. A doubtful run is used only if it was named."""
    depth = table.values(table.curves[0])
    depth = -depth if np.nansum(depth) < 0 else depth  # elevations
    waiting = [run for run in logs if run is not log and run.values.size]
    while waiting := [run for run in waiting if splice.is_new_run(run.values, log.values)]:
        # Within a rank the nearest comes first, so that each run is compared with its neighbor.
        run = min(
            waiting, key=lambda run: (run.rank, splice.rows_away(run.values, log.values).min())
        )
        waiting = [other for other in waiting if other is not run]
        if run.fault:
            warn(f"a run of the {kind.parameter} is left out: {run.fault}")
            continue
        doubt = _other_wave(log, run) if kind is SONIC else ""
        if run.rank == 3:
            doubt = "its line leaves in doubt what it measures"
        if doubt and not named:
            names = ",".join(dict.fromkeys(one.curve.name for one in (log, *log.runs, run)))
            warn(f"{run} is not spliced to {log}: {doubt}; {kind.parameter}={names} splices them")
            continue
        if doubt:
            warn(f"{run} is spliced to {log} as asked, but {doubt}")
        elif (
            not named and _is_doubtful(run) and not splice.ratio_in_overlap(log.values, run.values)
        ):
            warn(f"taking {run} for another run of {log}; {kind.parameter}= names the curves")
        for note in run.notes:
            warn(note)
        values = splice.spliced(log.values, run.values, depth)
        log = replace(log, values=values, runs=(*log.runs, run))
    return log


def _accepted(logs: list[Log], warn: Warn) -> Log:
    """The first of the best rank that is about as well filled as any."""
    logs = [log for log in logs if log.rank == min(one.rank for one in logs)]
    counts = [np.isfinite(log.values).sum() for log in logs]
    best = next(log for log, count in zip(logs, counts, strict=True) if count >= 0.8 * max(counts))
    if best.fault:
        raise best.fault
    for note in best.notes:
        warn(note)
    return best


def _named(table: Table, kind: Kind, name: str) -> list[Log]:
    curves = [curve for curve in table.curves[1:] if curve.name == name.upper()]
    if not curves:
        names = ", ".join(curve.name for curve in table.curves)
        raise DataError(f"{kind.parameter}={name} is not among its curves: {names}")
    curves = [curve for curve in curves if not _objection(curve, kind)] or curves
    if not (logs := [log for curve in curves if (log := _load(table, curve, kind, 0))]):
        raise DataError(f"{name} holds only nulls; name another curve with {kind.parameter}=")
    return logs


def _by_name(table: Table, kind: Kind, names: str, warn: Warn) -> Log:
    """`names` has one mnemonic, or those of several runs with commas between them."""
    groups = [_named(table, kind, name.strip()) for name in names.split(",")]
    logs = [log for group in groups for log in group]
    log = _with_runs(table, kind, _accepted(groups[0], warn), logs, True, warn)
    for run in (log, *log.runs):
        if objection := _objection(run.curve, kind):
            asked = f"{kind.parameter}={run.curve.name}"
            warn(f"{asked} is used as asked, but it seems to be {objection}")
    return log


def find(table: Table, kind: Kind, name: str | None, warn: Warn) -> Log | str:
    """The log of that name, or else the likeliest, in all its runs; or why there is none."""
    if name:
        return _by_name(table, kind, name, warn)
    order = {mnemonic: place for place, mnemonic in enumerate(kind.usual.split())}
    logs, reasons = [], []
    for curve in sorted(table.curves[1:], key=lambda curve: order.get(curve.name, len(order))):
        rank, objection = _rank(curve, kind), _objection(curve, kind)
        if objection and (rank is not None or units.named(curve.unit, kind.quantity.units)):
            reasons.append(f"{curve.name} is {objection}")
        elif rank is None:
            continue
        elif not (log := _load(table, curve, kind, rank)):
            reasons.append(f"{curve.name} holds only nulls")
        elif log.fault and rank >= (
            2 if kind is SONIC else 1
        ):  # a weak candidate, which its values rule out
            reasons.append(str(log.fault).split(";")[0])
        else:
            logs.append(log)
    if kind is SONIC:
        logs = _without_shear(logs, warn)
    if not logs:
        return f"it has no {kind.parameter} curve" + (f" ({'; '.join(reasons)})" * bool(reasons))
    log = _accepted(logs, warn)
    if _is_doubtful(log):
        warn(
            f"taking {log} for the {kind.parameter}, though its line leaves in doubt what it"
            f" measures; {kind.parameter}= names a curve"
        )
    return _with_runs(table, kind, log, logs, False, warn)
