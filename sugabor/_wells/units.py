"""Log values to SI units, by what the header says or the values leave no doubt about."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells.las import Curve

FOOT = 0.3048  # m
_DEEPEST_WELL = 13_000  # m: a greater depth must be in feet
_ROCK_VELOCITY = (1300, 8000)  # m/s
_ROCK_DENSITY = (1000, 4000)  # kg/m3
# The fraction of a curve's values that must be a rock's, for a unit that is stated or is guessed.
_FRACTION_IF_STATED = 0.5
_FRACTION_IF_GUESSED = 0.9


@dataclass(frozen=True)
class Unit:
    """A value in SI units is `factor` times the log's, or for a slowness, `factor` over it."""

    name: str
    spellings: str  # a pattern in capitals
    factor: float
    reciprocal: bool = False

    def convert(self, values: Real) -> Real:
        return self.factor / values if self.reciprocal else self.factor * values


@dataclass(frozen=True)
class Quantity:
    """The units in which something may be logged."""

    units: tuple[Unit, ...]
    low: float  # the range that rocks span, in SI units
    high: float


# A micro sign from an unknown code page is any letter or two beyond ASCII.
_MICRO = r"(U|MK|MICRO|\W|[^ -~]{1,2})-?S(EC(OND)?S?)?(/|_|PER|P)?"
SLOWNESS = Quantity(
    (
        Unit("us/ft", _MICRO + "F(T|OOT|EET)?", 1e6 * FOOT, reciprocal=True),
        Unit("us/m", _MICRO + "M(ETERS?|ETRES?)?", 1e6, reciprocal=True),
    ),
    *_ROCK_VELOCITY,
)
VELOCITY = Quantity(
    (
        Unit("m/s", r"M[/P]S(EC)?", 1),
        Unit("ft/s", r"F(T|EET)?[/P]S(EC)?", FOOT),
        Unit("km/s", r"KM[/P]S(EC)?", 1000),
        Unit("kft/s", r"KFT?[/P]S(EC)?", 1000 * FOOT),
    ),
    *_ROCK_VELOCITY,
)
SONIC = Quantity(SLOWNESS.units + VELOCITY.units, *_ROCK_VELOCITY)
DENSITY = Quantity(
    (
        Unit("g/cc", r"GR?A?M?S?[/_]?(CC|CM?(\^|\*\*)?3)|T/M3|KG/(L|DM3)", 1000),
        Unit("kg/m3", r"KG?[/_]?M(\^|\*\*)?3", 1),
    ),
    *_ROCK_DENSITY,
)
DEPTHS = (
    Unit("m", r"M|MTRS?|METERS?|METRES?", 1),
    Unit("ft", r"F|FT|FEET|FOOT|US_?FT|FT_?US", FOOT),
    Unit("0.1 in", r"0\.1IN(CH(ES)?)?", FOOT / 120),
    Unit("in", r"IN(CH(ES)?)?", FOOT / 12),
    Unit("km", "KM", 1000),
    Unit("dm", "DM", 0.1),
    Unit("cm", "CM", 0.01),
    Unit("mm", "MM", 0.001),
)
M_OR_FT = DEPTHS[:2]
# Greek, Russian and Chinese spellings, in the order in which they are replaced.
_IN_LATIN = [
    pair.split("=")
    for pair in re.findall(
        r"\S+",
        "Μ=U МКС=US СЕК=S USЕК=US КУБ.СМ=CC КУБ.М=M3 СМ=CM ФУТ=FT МЕТР=M ГР=G Г=G К=K М=M С=S"  # noqa: RUF001
        " 微秒=US 英尺=FT 立方厘米=CC 立方米=M3 厘米=CM 千=K 米=M 秒=S 克=G \u2044=/ \u2215=/",
    )
]
# Words by which a file's code page is known.
TELLTALE = r"(?i)мкс|г/см|кг/м|м/с|глубин|\.м\s|微秒|深度|声波|密度|\.米"  # noqa: RUF001

Warn = Callable[[str], None]


def named(text: str, units: tuple[Unit, ...]) -> Unit | None:
    """The one of these units that the text spells, if any."""
    text = text.strip("()[].,")
    for foreign, latin in _IN_LATIN:
        text = text.replace(foreign, latin)
    text = re.sub(r"[.*·](\w+?)\^?[-\u2212](?:1|(3))$", r"/\1\2", text)  # G.CM-3
    return next((unit for unit in units if re.fullmatch(unit.spellings, text)), None)


def in_remarks(curve: Curve, units: tuple[Unit, ...]) -> Unit | None:
    """The unit that the rest of a curve's line names, if it names exactly one."""
    found = {named(word, units) for word in re.split(r"[\s()\[\]]+", curve.remarks)} - {None}
    return found.pop() if len(found) == 1 else None


def unit_of(curve: Curve, values: Real, stated: Quantity, guessed: Quantity, warn: Warn) -> Unit:
    """The unit of positive values. The header may name one of `stated`; a guess is `guessed`."""

    def fraction_in_range(unit: Unit) -> float:
        known = unit.convert(values[np.isfinite(values)])
        # Among the distinct values, an unusual null counts once, however much of the log it fills.
        return max(
            float(np.mean((some >= stated.low) & (some <= stated.high)))
            for some in (known, np.unique(known))
        )

    unit = named(curve.unit, stated.units)
    if unit and fraction_in_range(unit) >= _FRACTION_IF_STATED:
        return unit
    fault = "has no unit" if not curve.unit else f"has the unknown unit {curve.unit}"
    if unit:
        fault = f"is marked {unit.name}, which its values rule out"
    possible = [unit for unit in guessed.units if fraction_in_range(unit) >= _FRACTION_IF_GUESSED]
    misplaced = in_remarks(curve, stated.units)
    if misplaced and fraction_in_range(misplaced) >= _FRACTION_IF_GUESSED:
        warn(f"{curve.name} {fault}; taking {misplaced.name} from elsewhere on its line")
        return misplaced
    if len(possible) != 1:
        choices = " or ".join(unit.name for unit in possible or guessed.units)
        doubt = "could be" if possible else "fit none of"
        raise DataError(
            f"{curve.name} {fault}, and its values (median {np.nanmedian(values):g}) {doubt}"
            f" {choices}; put the unit right after the dot in the ~C section"
        )
    warn(f"{curve.name} {fault}; its values can only be {possible[0].name}")
    return possible[0]


def depth_unit(curve: Curve, values: Real, start_unit: str, warn: Warn) -> Unit:
    """The unit of the depth curve. `start_unit` is that of the STRT item, as it is written."""
    stated = named(curve.unit, DEPTHS)
    start = named(start_unit, DEPTHS)
    if stated and start and stated != start:
        raise DataError(
            f"{curve.name} is in {stated.name} but STRT is in {start.name}; correct one"
        )
    if stated:
        return stated
    if curve.unit:
        raise DataError(f"its first curve, {curve.name}, is in {curve.unit}; depth must be m or ft")
    unit = in_remarks(curve, M_OR_FT) or start
    if unit is None and np.nanmax(np.abs(values)) > _DEEPEST_WELL:
        unit = named("FT", DEPTHS)
    if unit is None:
        raise DataError(f"depth has no unit; write {curve.name}.M or {curve.name}.FT in ~C")
    warn(f"{curve.name} has no unit; the rest of the file shows that it is in {unit.name}")
    return unit
