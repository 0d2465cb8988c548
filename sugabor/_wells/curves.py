"""Which curves are the sonic and the density: by mnemonic, description, unit and values.

Each curve is ranked by how surely its header line names the log. Those that measure something else
in the same unit, such as a shear sonic or a mud weight, are dropped. The best is taken, and other
runs of the same log are spliced to it. Start at `find`.
"""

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
_WELL_FILLED = 0.8  # of the fullest curve's count of values
# How surely a curve's line names the log that is sought. The lowest rank is the best.
_STANDARD = 0  # a standard mnemonic
_VARIANT = 1  # one with a run's number, or a suffix such as RAW
_LIKELY = 2  # a vendor's mnemonic, or a fitting description
_DOUBTFUL = 3  # only a fitting unit, or a description that also names something else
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
_SURE_MNEMONICS = ("DT", "DTC", "DTCO", "DTP", "DT4P", "RHOB", "RHOZ", "RHO8", "ZDEN")
# The part of a description that says how a log was made, and may name mud or gas.
_HOW_MADE = r"\b(WITH|AFTER|FROM|USING|IN)\b.*|\w+[- ](CORRECTED|SUBSTITUTED|CORRECTION APPLIED)"


@dataclass(frozen=True)
class Kind:
    """How to recognize one kind of log."""

    parameter: str  # that names the curve
    quantity: Quantity
    standard: str  # mnemonics, the best first
    vendors: str  # a pattern of rarer ones
    described: str  # a pattern of descriptions
    barred: dict[str, str]  # patterns of the mnemonics of other things
    distinctive: Quantity  # units that little else has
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
    """A curve that may be the log that is sought."""

    curve: Curve
    rank: int  # from _STANDARD to _DOUBTFUL
    values: Real  # in SI units and NaN where no rock was read, unless there is a fault
    unit: str = ""
    fault: DataError | None = None
    notes: list[str] = field(default_factory=list)  # warnings, given only if it is used
    runs: tuple["Log", ...] = ()  # the other curves that are spliced into its values

    def __str__(self) -> str:
        return " + ".join(f"{run.curve.name} ({run.unit})" for run in (self, *self.runs))


def _wave(curve: Curve) -> str:
    """The wave that the description names first."""
    hits = {name: re.search(pattern, curve.remarks) for name, pattern in _WAVES.items()}
    found = [(hit.start(), name) for name, hit in hits.items() if hit]
    return min(found)[1] if found else ""


def _other_word(curve: Curve) -> int | None:
    """Where the description names something other than the rock."""
    hit = re.search(_OTHER, re.sub(_HOW_MADE, "", curve.remarks.replace("_", " ")))
    return hit.start() if hit else None


def _objection(curve: Curve, kind: Kind) -> str:
    """What the curve is instead, if its line shows that it is not of this kind."""
    found = [name for name, pattern in kind.barred.items() if re.fullmatch(pattern, curve.name)]
    if kind is SONIC and _wave(curve) in kind.barred:
        found.insert(0, _wave(curve))
    # A sure mnemonic outweighs a late word, as in "RHOB : bulk density, gas zone edited".
    other_at = _other_word(curve)
    if other_at is not None:
        described_first = re.search(kind.described, curve.remarks[:other_at])
        if not (curve.name in _SURE_MNEMONICS and described_first):
            found.append("other")
    if not found:
        return ""
    return f"not the rock's {kind.parameter} log" if found[0] == "other" else f"a {found[0]} log"


def _rank(curve: Curve, kind: Kind) -> int | None:
    """How surely a curve's line names this kind of log; None if it does not at all."""
    standard = "|".join(kind.standard.split())
    if re.fullmatch(standard, curve.name):
        return _STANDARD if _other_word(curve) is None else _DOUBTFUL
    if re.fullmatch(rf"({standard})_?(\d|ED|EDIT|RAW|COR+)", curve.name):
        return _VARIANT
    if curve.unit and not units.named(curve.unit, kind.quantity.units):
        return None
    mnemonic = rf"(.*_)?({standard}|{kind.vendors})([\W_].*)?"
    if re.fullmatch(mnemonic, curve.name) or re.search(kind.described, curve.remarks):
        stated = curve.unit or units.in_remarks(curve, kind.quantity.units)
        return _LIKELY if stated or re.fullmatch(kind.vendors, curve.name) else None
    return _DOUBTFUL if units.named(curve.unit, kind.distinctive.units) else None


def _load(table: Table, curve: Curve, kind: Kind, rank: int) -> Log | None:
    """A curve in SI units; None if it is empty. A fault matters only if the curve is chosen."""
    log = Log(curve, rank, np.ones(0))
    is_slowness = kind is SONIC and curve.name.startswith(("DT", "AC", "SON"))
    try:
        raw = table.values(curve)
        log.values = np.where(raw > 0, raw, np.nan)
        if np.isfinite(log.values).sum() < 2:
            return None
        guessed = units.SLOWNESS if is_slowness else kind.quantity
        unit = units.unit_of(curve, log.values, kind.quantity, guessed, log.notes.append)
        log.values = unit.convert(log.values)
        log.unit = unit.name
        low, high = kind.limits
        log.values[(log.values < low) | (log.values > high)] = np.nan
    except DataError as error:
        if not log.values.size and rank < _LIKELY:
            raise
        log.fault = error
    return log


def _without_shear(logs: list[Log], warn: Warn) -> list[Log]:
    """Drop each log that a faster one shows to be of shear waves, though its line names no wave."""
    trusted = [log for log in logs if not log.fault and log.rank < _DOUBTFUL]
    kept = []
    for log in logs:
        faster = [
            other
            for other in ([] if log.fault or _wave(log.curve) else trusted)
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
    return log.rank == _DOUBTFUL or bool(re.fullmatch(r"DT\d", log.curve.name) and not explained)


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
    while True:
        waiting = [run for run in waiting if splice.is_new_run(run.values, log.values)]
        if not waiting:
            return log
        # Within a rank the nearest comes first, so that each run is compared with its neighbor.
        run = min(
            waiting, key=lambda run: (run.rank, splice.rows_away(run.values, log.values).min())
        )
        waiting = [other for other in waiting if other is not run]
        if run.fault:
            warn(f"a run of the {kind.parameter} is left out: {run.fault}")
            continue
        doubt = _other_wave(log, run) if kind is SONIC else ""
        if run.rank == _DOUBTFUL:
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


def _accepted(logs: list[Log], warn: Warn) -> Log:
    """The first of the best rank that is about as well filled as any."""
    logs = [log for log in logs if log.rank == min(one.rank for one in logs)]
    counts = [np.isfinite(log.values).sum() for log in logs]
    enough = _WELL_FILLED * max(counts)
    best = next(log for log, count in zip(logs, counts, strict=True) if count >= enough)
    if best.fault:
        raise best.fault
    for note in best.notes:
        warn(note)
    return best


def _named(table: Table, kind: Kind, name: str) -> list[Log]:
    """The curves with this mnemonic that hold values. A file may repeat a mnemonic."""
    curves = [curve for curve in table.curves[1:] if curve.name == name.upper()]
    if not curves:
        names = ", ".join(curve.name for curve in table.curves)
        raise DataError(f"{kind.parameter}={name} is not among its curves: {names}")
    curves = [curve for curve in curves if not _objection(curve, kind)] or curves
    loaded = [_load(table, curve, kind, _STANDARD) for curve in curves]
    logs = [log for log in loaded if log]
    if not logs:
        raise DataError(f"{name} holds only nulls; name another curve with {kind.parameter}=")
    return logs


def _by_name(table: Table, kind: Kind, names: str, warn: Warn) -> Log:
    """`names` has one mnemonic, or those of several runs with commas between them."""
    groups = [_named(table, kind, name.strip()) for name in names.split(",")]
    logs = [log for group in groups for log in group]
    log = _with_runs(table, kind, _accepted(groups[0], warn), logs, True, warn)
    for run in (log, *log.runs):
        objection = _objection(run.curve, kind)
        if objection:
            asked = f"{kind.parameter}={run.curve.name}"
            warn(f"{asked} is used as asked, but it seems to be {objection}")
    return log


def find(table: Table, kind: Kind, name: str | None, warn: Warn) -> Log | str:
    """The log of that name, or else the likeliest, in all its runs; or why there is none."""
    if name:
        return _by_name(table, kind, name, warn)
    order = {mnemonic: place for place, mnemonic in enumerate(kind.standard.split())}
    weak_rank = _LIKELY if kind is SONIC else _VARIANT  # from here on, values can rule a curve out
    logs = []
    reasons = []
    for curve in sorted(table.curves[1:], key=lambda curve: order.get(curve.name, len(order))):
        rank = _rank(curve, kind)
        objection = _objection(curve, kind)
        if objection and (rank is not None or units.named(curve.unit, kind.quantity.units)):
            reasons.append(f"{curve.name} is {objection}")
            continue
        if rank is None:
            continue
        log = _load(table, curve, kind, rank)
        if not log:
            reasons.append(f"{curve.name} holds only nulls")
        elif log.fault and rank >= weak_rank:
            reasons.append(str(log.fault).split(";")[0])
        else:
            logs.append(log)
    if kind is SONIC:
        logs = _without_shear(logs, warn)
    if not logs:
        why = f" ({'; '.join(reasons)})" if reasons else ""
        return f"it has no {kind.parameter} curve{why}"
    log = _accepted(logs, warn)
    if _is_doubtful(log):
        warn(
            f"taking {log} for the {kind.parameter}, though its line leaves in doubt what it"
            f" measures; {kind.parameter}= names a curve"
        )
    return _with_runs(table, kind, log, logs, False, warn)
