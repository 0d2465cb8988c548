"""Log values to SI units, by what the header says or the values leave no doubt about."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells.las import Curve

_FOOT = 0.3048
_DEEPEST_WELL = 13_000  # metres


@dataclass(frozen=True)
class Unit:
    name: str
    spellings: str  # a pattern in capitals
    factor: float
    reciprocal: bool = False

    def convert(self, values: Real) -> Real:
        return self.factor / values if self.reciprocal else self.factor * values


@dataclass(frozen=True)
class Quantity:
    units: tuple[Unit, ...]
    low: float  # the range that rocks span, in SI units
    high: float


_MICRO = r"(U|MICRO|\W)-?S(EC)?(/|_|PER|P)?"
SLOWNESS = Quantity(
    (
        Unit("us/ft", _MICRO + "F(T|OOT|EET)?", 1e6 * _FOOT, reciprocal=True),
        Unit("us/m", _MICRO + "M(ETER|ETRE)?", 1e6, reciprocal=True),
    ),
    1300,
    8000,
)
VELOCITY = Quantity(
    (
        Unit("m/s", r"M[/P]S(EC)?", 1),
        Unit("ft/s", r"F(T|EET)?[/P]S(EC)?", _FOOT),
        Unit("km/s", r"KM[/P]S(EC)?", 1000),
        Unit("kft/s", r"KFT?[/P]S(EC)?", 1000 * _FOOT),
    ),
    1300,
    8000,
)
SONIC = Quantity(SLOWNESS.units + VELOCITY.units, 1300, 8000)
DENSITY = Quantity(
    (Unit("g/cc", r"GR?M?/?(CC|CM?\^?[3³])", 1000), Unit("kg/m3", r"KG?/?M\^?[3³]", 1)), 1000, 4000
)
_DEPTHS = (Unit("m", r"M|METERS?|METRES?", 1), Unit("ft", r"F|FT|FEET|FOOT", _FOOT))

Warn = Callable[[str], None]


def _named(text: str, units: tuple[Unit, ...]) -> Unit | None:
    text = re.sub("[\u039c\u00b5]", "U", text.strip("()[].,"))
    return next((unit for unit in units if re.fullmatch(unit.spellings, text)), None)


def _in_remarks(curve: Curve, units: tuple[Unit, ...]) -> Unit | None:
    found = {_named(word, units) for word in re.split(r"[\s()\[\]]+", curve.remarks)} - {None}
    return found.pop() if len(found) == 1 else None


def to_si(curve: Curve, values: Real, stated: Quantity, guessed: Quantity, warn: Warn) -> Real:
    """Convert positive values. The header may name a unit of `stated`; a guess is of `guessed`."""

    def share_in_range(unit: Unit) -> float:
        known = unit.convert(values[np.isfinite(values)])
        return float(np.mean((known >= stated.low) & (known <= stated.high)))

    unit = _named(curve.unit, stated.units)
    if unit and share_in_range(unit) >= 0.5:
        return unit.convert(values)
    fault = "has no unit" if not curve.unit else f"has the unknown unit {curve.unit}"
    if unit:
        fault = f"is marked {unit.name}, which its values rule out"
    possible = [unit for unit in guessed.units if share_in_range(unit) >= 0.9]
    misplaced = _in_remarks(curve, stated.units)
    if misplaced and share_in_range(misplaced) >= 0.9:
        warn(f"{curve.name} {fault}; taking {misplaced.name} from elsewhere on its line")
        return misplaced.convert(values)
    if len(possible) != 1:
        choices = " or ".join(unit.name for unit in possible or guessed.units)
        doubt = "could be" if possible else "fit none of"
        raise DataError(
            f"{curve.name} {fault}, and its values (median {np.nanmedian(values):g}) {doubt}"
            f" {choices}; put the unit right after the dot in the ~C section"
        )
    warn(f"{curve.name} {fault}; its values can only be {possible[0].name}")
    return possible[0].convert(values)


def depth_in_metres(curve: Curve, values: Real, start_unit: str, warn: Warn) -> Real:
    own, start = _named(curve.unit, _DEPTHS), _named(start_unit, _DEPTHS)
    if own and start and own != start:
        raise DataError(f"{curve.name} is in {own.name} but STRT is in {start.name}; correct one")
    if own:
        return own.convert(values)
    if curve.unit:
        raise DataError(f"its first curve, {curve.name}, is in {curve.unit}; depth must be m or ft")
    unit = _in_remarks(curve, _DEPTHS) or start
    if unit is None and np.nanmax(np.abs(values)) > _DEEPEST_WELL:
        unit = _DEPTHS[1]
    if unit is None:
        raise DataError(f"depth has no unit; write {curve.name}.M or {curve.name}.FT in ~C")
    warn(f"{curve.name} has no unit; the rest of the file shows that it is in {unit.name}")
    return unit.convert(values)
