"""Which curves are the sonic and the density: by mnemonic, description, unit and values."""

import re
from dataclasses import dataclass, field

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells import units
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
)


@dataclass
class Log:
    curve: Curve
    rank: int  # 0: a usual mnemonic; 1: a variant; 2: a vendor's, or described; 3: in doubt
    values: Real  # in SI units, unless there is a fault
    unit: str = ""
    fault: DataError | None = None
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.curve.name} ({self.unit})"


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
    except DataError as error:
        if not log.values.size and rank < 2:
            raise
        log.fault = error
    return log


def _is_slower(log: Log, others: list[Log]) -> bool:
    """Whether another log shows this one to be of shear waves, though its line does not say so."""
    if log.fault or _wave(log.curve):
        return False
    for other in others:
        if not other.fault and other.rank < 3:
            ratio = other.values / log.values
            if np.isfinite(ratio).any() and np.nanmedian(ratio) > _SHEAR_RATIO:
                return True
    return False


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


def _by_name(table: Table, kind: Kind, name: str, warn: Warn) -> Log:
    curves = [curve for curve in table.curves[1:] if curve.name == name.upper()]
    if not curves:
        names = ", ".join(curve.name for curve in table.curves)
        raise DataError(f"{kind.parameter}={name} is not among its curves: {names}")
    curves = [curve for curve in curves if not _objection(curve, kind)] or curves
    if not (logs := [log for curve in curves if (log := _load(table, curve, kind, 0))]):
        raise DataError(f"{name} holds only nulls; name another curve with {kind.parameter}=")
    log = _accepted(logs, warn)
    if objection := _objection(log.curve, kind):
        warn(f"{kind.parameter}={name} is used as asked, but it seems to be {objection}")
    return log


def find(table: Table, kind: Kind, name: str | None, warn: Warn) -> Log | str:
    """The log of that name, or else the likeliest; failing that, why there is none."""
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
        logs = [log for log in logs if not _is_slower(log, logs)]
    if not logs:
        return f"it has no {kind.parameter} curve" + (f" ({'; '.join(reasons)})" * bool(reasons))
    log = _accepted(logs, warn)
    # In dipole tools DT1 and DT2 are shear, and DT3 is Stoneley; elsewhere they number runs.
    if log.rank == 3 or (re.fullmatch(r"DT\d", log.curve.name) and not _wave(log.curve)):
        warn(
            f"taking {log} for the {kind.parameter}, though its line leaves in doubt what it"
            f" measures; {kind.parameter}= names a curve"
        )
    return log
