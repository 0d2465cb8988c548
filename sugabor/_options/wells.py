"""The parameters that say how to read a well, for color correction and for the tie."""

from dataclasses import dataclass

from suflows._parameters.declaration import ListOf, Number, Options, Text, param

WITH_WELL = ("with well=", lambda options: options.well)
_CURVE = Text("a curve name")


@dataclass(frozen=True)
class WellOptions(Options):
    well: tuple[str, ...] = ()  # each command declares it, with its own meaning
    welltime: tuple[float, ...] = param(
        (),
        ListOf(Number(0, 40)),
        "Two-way time at the top of each log; a LAS file needs it unless color=stationary",
        "s",
        shown="an SU trace's delrt",
        needs=WITH_WELL,
    )
    sonic: str | None = param(
        None,
        _CURVE,
        "LAS compressional sonic or velocity curve",
        shown="by mnemonic, description or unit",
        needs=WITH_WELL,
    )
    density: str | None = param(
        None,
        _CURVE,
        "LAS density curve, or none",
        shown="by mnemonic, description or unit",
        needs=WITH_WELL,
    )

    @property
    def needs_well_time(self) -> bool:
        """Whether a log in depth must be placed in two-way time."""
        return True

    @property
    def well_files(self) -> tuple[str, ...]:
        """Every file that is read for the wells, and which no output may overwrite."""
        return self.well
