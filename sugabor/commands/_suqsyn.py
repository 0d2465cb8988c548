"""suqsyn: synthetic data with a known answer."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from suflows._cli import Command, CommandOptions, Console
from suflows._errors import UsageError, explained
from suflows._header import Records, record_dtype
from suflows._output import atomic, refuse_overwrite
from suflows._params import Choice, Number, Text, param
from suflows._selfdoc import Manual
from suflows._stream import trace_writer
from sugabor import _synthetic
from sugabor._types import Real

MANUAL = Manual(
    "suqsyn",
    "synthetic attenuated traces with a known reflectivity",
    "suqsyn >out.su [optional parameters]",
    """
    A minimum-phase source travels through Kjartansson's constant-Q earth. Each trace of a panel has
    a reflectivity of its own, unless layers=flat.
    """,
    "tracl, tracr, fldr, tracf, cdp, trid, ns and dt are set.",
    ("suqsyn q=40 snr=10 truth=truth.su | sugabor >decon.su",),
)


@dataclass(frozen=True)
class Parameters(CommandOptions):
    ntr: int = param(48, Number(1, 10**7, whole=True), "Traces in the panel")
    nt: int = param(1001, Number(16, 65535, whole=True), "Samples in a trace")
    dt: float = param(0.002, Number(1e-6, 0.065535), "Sample interval, in whole microseconds", "s")
    q: float = param(50.0, Number(2, 1e9), "Quality factor")
    fdom: float = param(35.0, Number(0.01, 1e6), "Dominant frequency of the source", "Hz")
    wavelet: str = param("impulsive", Choice("impulsive", "narrow", "ghosted"), "Kind of source")
    snr: float = param(20.0, Number(1e-3, 1e12), "Signal rms over noise rms around mid-trace")
    layers: str = param(
        "random", Choice("random", "flat"), "A reflectivity for each trace, or one for all"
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
    flat = _synthetic.reflectivity(rng, 1, options.nt)
    wavelet = cast(_synthetic.Wavelet, options.wavelet)
    size = (1 << 21) // options.nt
    for first in range(0, options.ntr, size):
        number = np.arange(first, min(first + size, options.ntr)) + 1
        series = _synthetic.reflectivity(rng, len(number), options.nt)
        if options.layers == "flat":
            series[:] = flat
        data = _synthetic.panel(
            rng, series, options.dt, options.q, options.fdom, options.snr, wavelet
        )
        yield data, series, {"fldr": 1, "tracf": number, "cdp": number}


def _records(options: Parameters, data: Real, first: int, words: dict[str, Any]) -> Records:
    records = np.zeros(len(data), record_dtype(options.nt, ">" if options.endian == "big" else "<"))
    number = first + 1 + np.arange(len(data))
    common = {"tracl": number, "tracr": number, "trid": 1, "ns": options.nt, "data": data}
    for name, value in (common | {"dt": round(options.dt * 1e6)} | words).items():
        records[name] = value
    return records


def _run(options: Parameters, console: Console) -> None:
    write, write_truth = trace_writer(1), None
    with ExitStack() as stack:
        if options.truth:
            refuse_overwrite("truth", options.truth, [1])
            with explained(f"write {options.truth}"):
                file = stack.enter_context(open(stack.enter_context(atomic(options.truth)), "wb"))
            write_truth = trace_writer(file.fileno())
        first = 0
        for data, series, words in _panel(options, np.random.default_rng(options.seed)):
            if write_truth:
                write_truth(_records(options, series, first, words))
            write(_records(options, data, first, words))
            first += len(data)


main = Command(MANUAL, Parameters, _run, reads_stdin=False)
