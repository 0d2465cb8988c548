"""suqsyn: synthetic data with a known answer."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np

from suflows._errors import UsageError
from suflows._formats.header import Records, record_dtype
from suflows._parameters.declaration import Choice, Number, Text, param
from suflows._parameters.selfdoc import Manual
from suflows._running.options import VerboseOptions
from suflows._shell.command import Command
from suflows._shell.streams import trace_writer
from suflows._system.console import Console
from suflows._system.outputs import together
from sugabor._kernel.arrays import Real
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.line import Earth, Line

MANUAL = Manual(
    "suqsyn",
    "synthetic attenuated traces with a known reflectivity",
    "suqsyn >out.su [optional parameters]",
    """
    A minimum-phase source travels through Kjartansson's constant-Q earth. Each trace of a panel has
    a reflectivity of its own, unless layers=flat.

    kind=line makes shot gathers of a split-spread land line, with a shot at every second receiver:
    station responses, Q that rises along the line, moveout, ground roll and uneven noise. Its
    truth has the moveout too.
    """,
    "tracl, tracr, fldr, tracf, cdp, trid, ns and dt are set; for a line"
    " also ep, offset, sx, gx and scalco.",
    (
        "suqsyn q=40 snr=10 truth=truth.su | sugabor >decon.su",
        "suqsyn kind=line nshot=40 | sugaborsc >decon.su",
    ),
)
_LINE = ("to kind=line", lambda options: options.kind == "line")


@dataclass(frozen=True)
class Parameters(VerboseOptions):
    kind: str = param("panel", Choice("panel", "line"), "Traces without geometry, or a land line")
    ntr: int = param(48, Number(1, 10**7, whole=True), "Traces in the panel, or in each shot")
    nt: int = param(1001, Number(16, 65535, whole=True), "Samples in a trace")
    dt: float = param(0.002, Number(1e-6, 0.065535), "Sample interval, in whole microseconds", "s")
    q: float = param(50.0, Number(2, 1e9), "Quality factor")
    fdom: float = param(35.0, Number(0.01, 1e6), "Dominant frequency of the source", "Hz")
    wavelet: str = param("impulsive", Choice("impulsive", "narrow", "ghosted"), "Kind of source")
    snr: float = param(20.0, Number(1e-3, 1e12), "Signal rms over noise rms around mid-trace")
    layers: str = param(
        "random",
        Choice("random", "flat"),
        "A reflectivity for each trace, or one for all",
        needs=("to kind=panel", lambda options: options.kind == "panel"),
    )
    nshot: int = param(30, Number(1, 10**5, whole=True), "Shots", needs=_LINE)
    dx: float = param(25.0, Number(0.2, 1000), "Receiver spacing", "m", needs=_LINE)
    v: float = param(
        2500.0,
        Number(10, 1e9),
        "Moveout velocity; ground roll has a fifth of it",
        "m/s",
        needs=_LINE,
    )
    qvary: float = param(
        0.25, Number(0, 0.9), "Q runs from q*(1-qvary) to q*(1+qvary)", needs=_LINE
    )
    response: float = param(
        4.0, Number(0, 20), "Size of the stations' responses", "dB", needs=_LINE
    )
    noisy: float = param(
        0.2, Number(0, 1), "Share of receivers with 8 times the noise", needs=_LINE
    )
    roll: float = param(
        2.0,
        Number(0, 1000),
        "Peak of the ground roll over that of mid-trace reflections",
        needs=_LINE,
    )
    seed: int = param(1, Number(0, 2**32, whole=True), "Seed of the random numbers")
    endian: str = param("big", Choice("big", "little"), "Byte order of the output")
    truth: str | None = param(None, Text(), "SU file to receive the true reflectivity")

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.dt * 1e6 - round(self.dt * 1e6)) > 1e-6:
            raise UsageError(f"dt={self.dt:g}: the header holds whole microseconds only")
        if self.fdom >= 0.5 / self.dt:
            raise UsageError(f"fdom={self.fdom:g} must be below Nyquist, {0.5 / self.dt:g} Hz")


Piece = tuple[Real, Real, dict[str, Any]]  # traces, their reflectivity, header words


def _panel(options: Parameters, rng: np.random.Generator) -> Iterator[Piece]:
    flat = synthetic.reflectivity(rng, 1, options.nt)
    wavelet = cast(synthetic.Wavelet, options.wavelet)
    size = (1 << 21) // options.nt
    for first in range(0, options.ntr, size):
        number = np.arange(first, min(first + size, options.ntr)) + 1
        series = synthetic.reflectivity(rng, len(number), options.nt)
        if options.layers == "flat":
            series[:] = flat
        data = synthetic.panel(
            rng, series, options.dt, options.q, options.fdom, options.snr, wavelet
        )
        yield data, series, {"fldr": 1, "tracf": number, "cdp": number}


def _line(options: Parameters, rng: np.random.Generator) -> Iterator[Piece]:
    values: dict[str, Any] = vars(options) | {
        "shots": options.nshot,
        "channels": options.ntr,
        "ns": options.nt,
    }
    return Earth(Line(**{field.name: values[field.name] for field in fields(Line)}), rng).traces()


def _records(options: Parameters, data: Real, first: int, words: dict[str, Any]) -> Records:
    records = np.zeros(len(data), record_dtype(options.nt, ">" if options.endian == "big" else "<"))
    number = first + 1 + np.arange(len(data))
    common = {"tracl": number, "tracr": number, "trid": 1, "ns": options.nt, "data": data}
    for name, value in (common | {"dt": round(options.dt * 1e6)} | words).items():
        records[name] = value
    return records


def _run(options: Parameters, console: Console) -> None:
    write = trace_writer(1)
    with together({"truth": options.truth}, [1]) as outputs:
        write_truth = trace_writer(outputs["truth"].fd) if outputs else None
        first, make = 0, _line if options.kind == "line" else _panel
        for data, series, words in make(options, np.random.default_rng(options.seed)):
            if write_truth:
                write_truth(_records(options, series, first, words))
            write(_records(options, data, first, words))
            first += len(data)


main = Command(MANUAL, Parameters, _run, reads_stdin=False)
