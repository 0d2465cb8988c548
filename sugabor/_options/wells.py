"""The parameters that say how to read a well, for color correction and for the tie."""

import re
from dataclasses import dataclass

from suflows._errors import UsageError
from suflows._parameters.declaration import ListOf, Number, Options, Text, param

WITH_WELL = ("with well=", lambda options: options.well)
_CURVE = Text("a curve name")
# One column in checkcols=, such as md, tvdss+21.8:m or owt:ms.
COLUMN = re.compile(r"(?P<kind>[a-z]+)(?P<offset>[-+]\d+\.?\d*)?(:(?P<unit>[a-z]+))?")
# Measured depth, true vertical depth, or that below sea level; one-way or two-way time.
_DEPTH_COLUMN = re.compile(r"(md|tvd|tvdss)([-+]\d+\.?\d*)?(:m|:ft)?")
_TIME_COLUMN = re.compile(r"(owt|twt)(:s|:ms)?")


class _Columns:
    """The kind of value that checkcols= takes: the columns of one checkshot table."""

    def parse(self, text: str) -> str:
        text = text.lower()
        names = text.split("/")
        depths = [_DEPTH_COLUMN.fullmatch(name) for name in names]
        times = [_TIME_COLUMN.fullmatch(name) for name in names]
        recognized = sum(map(bool, depths + times)) + names.count("skip")
        complete = recognized == len(names) and any(depths) and any(times)
        if text != "auto" and not complete:
            raise UsageError("; a table needs a depth and a time, as in md:ft/skip/owt:ms")
        return text

    def __str__(self) -> str:
        return "auto, or columns joined by /: md, tvd, tvdss (:m, :ft), owt, twt (:s, :ms), skip"


@dataclass(frozen=True)
class WellOptions(Options):
    well: tuple[str, ...] = ()  # each command declares it, with its own meaning
    welltime: tuple[float, ...] = param(
        (),
        ListOf(Number(0, 40)),
        "Two-way time at the top of each log, from which its sonic is integrated. Use it for a"
        " log that has no checkshots",
        "s",
        shown="an SU trace's delrt",
        needs=WITH_WELL,
    )
    checkshots: tuple[str, ...] = param(
        (),
        ListOf(Text("a file name, or none")),
        "For each log, a text file of depths and times, to which its sonic is calibrated; or none"
        " for a log without one",
        shown="a time curve in the LAS file",
        needs=WITH_WELL,
    )
    checkcols: tuple[str, ...] = param(
        (),
        ListOf(_Columns()),
        "The columns of the checkshot files, if they are not recognized, as in md:ft/skip/owt:ms."
        " Give one list for all files, or one for each. tvdss+25 adds 25 to a depth to give the"
        " log's",
        shown="from the file's headings and the sonic",
        needs=("with well=, and not with welltime=", lambda it: it.well and not it.welltime),
    )
    sonic: str | None = param(
        None,
        _CURVE,
        "Mnemonic of the compressional slowness or velocity in the LAS file, such as DT, DTCO or"
        " VP. Give it if verbose=1 shows that the wrong curve was taken. Several, as in DT,DT2,"
        " are spliced",
        shown="by mnemonic, description or unit",
        needs=WITH_WELL,
    )
    density: str | None = param(
        None,
        _CURVE,
        "Mnemonic of the bulk density in the LAS file, such as RHOB, RHOZ or DEN. With none, or"
        " with no such curve, density comes from the sonic by Gardner's relation",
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
        return (*self.well, *(path for path in self.checkshots if path != "none"))

    def checkshots_of(self, index: int) -> tuple[str, str]:
        """The table of one file in well=, and its item of checkcols=. Either may be empty."""
        path = self.checkshots[index] if self.checkshots else "none"
        typed = self.checkcols[index % len(self.checkcols)] if self.checkcols else "auto"
        return "" if path == "none" else path, "" if typed == "auto" else typed

    def check_well_lists(self) -> None:
        """Refuse lists that do not have a value for each well. One checkcols= may serve all."""
        count = len(self.well)
        for name in ("welltime", "checkshots", "checkcols"):
            allowed = (0, 1, count) if name == "checkcols" else (0, count)
            if len(getattr(self, name)) not in allowed:
                raise UsageError(f"{name}= needs {count} values, one for each file in well=")
        if self.welltime and self.well_files != self.well:
            raise UsageError("welltime= and checkshots= both give the logs' times; drop one")
