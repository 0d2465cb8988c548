"""The parameters that say how a job runs, from a shell or from Python."""

from dataclasses import dataclass

from suflows._parameters.declaration import Number, Options, Text, param

INTERVAL = Number(1e-12, 1)


@dataclass(frozen=True)
class StartOptions(Options):
    tstart: float | None = param(
        None,
        Number(-1000, 1000),
        "Time of every trace's first sample, in place of the header word delrt, which is left as"
        " it is",
        "s",
        shown="from header",
    )


@dataclass(frozen=True)
class VerboseOptions(Options):
    verbose: int = param(
        0, Number(0, 9, whole=True), "1 reports the values in force, and what was found"
    )


@dataclass(frozen=True)
class ResourceOptions(Options):
    threads: int | None = param(
        None,
        Number(1, 256, whole=True),
        "How many cores to use. The result does not depend on it",
        shown="cores available",
    )
    tmpdir: str | None = param(
        None, Text("a folder"), "Folder for temporary files", shown="$CWP_TMPDIR, $TMPDIR"
    )
