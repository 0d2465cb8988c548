"""The public functions, which run the commands' jobs on arrays and on ObsPy Streams.

Each checks its keyword arguments as a command line would be checked, turns the data into SU traces
in memory, runs the job, and returns the samples in the form in which they came.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from suflows._errors import DataError, UsageError, notify
from suflows._formats.header import Records
from suflows._formats.memory import Traces
from suflows._formats.stream import from_stream, interval, refill
from suflows._parameters.declaration import build, idle
from suflows._running.options import INTERVAL, ResourceOptions, StartOptions, VerboseOptions
from suflows._running.runner import LocalRunner, Runner
from suflows._system.blas import one_blas_thread
from suflows._system.console import Console
from suflows._system.cores import available_cores
from suflows._system.outputs import together
from suflows._system.process import hold_standard_streams
from sugabor._api.keys import require_keys
from sugabor._jobs import gabor, qfit, surface, welltie
from sugabor._jobs.setup import Tell
from sugabor._kernel.arrays import Samples
from sugabor._known_q.layers import QLayer
from sugabor._qfit.table import QRow
from sugabor._surface.options import SurfaceOptions
from sugabor._tie.summary import Tied
from sugabor._tie.table import TieRow

__all__ = [
    "QLayer",
    "QResult",
    "QRow",
    "TieResult",
    "TieRow",
    "deconvolve",
    "deconvolve_surface",
    "fit_q",
    "tie_well",
]


class Stream(Protocol):
    """What marks an ObsPy Stream. ObsPy is imported only for one."""

    traces: Any


Headers = Mapping[str, ArrayLike]
Single = str | float | os.PathLike[str]
Value = Single | Sequence[Single] | NDArray[Any] | None
StreamT = TypeVar("StreamT", bound=Stream)
TracesT = TypeVar("TracesT")


@dataclass(frozen=True)
class QResult(Generic[TracesT]):
    """What `fit_q` returns: the traces that `out` asks for, and rows by fit and by layer."""

    traces: TracesT
    table: list[QRow]
    layers: list[QLayer] = field(default_factory=list)


@dataclass(frozen=True)
class TieResult(Generic[TracesT]):
    """What `tie_well` returns: the traces that `out` asks for, and the table's one row."""

    traces: TracesT
    table: list[TieRow]


@dataclass(frozen=True)
class _Shared(StartOptions, ResourceOptions, VerboseOptions):
    """The parameters for running a job. A function has these, and none for files of traces."""

    pass


@dataclass(frozen=True)
class _Gabor(gabor.GaborOptions, _Shared):
    pass


@dataclass(frozen=True)
class _Fit(qfit.FitOptions, _Shared):
    pass


@dataclass(frozen=True)
class _Surface(SurfaceOptions, _Shared):
    pass


@dataclass(frozen=True)
class _Tie(welltie.TieOptions, _Shared):
    pass


SharedT = TypeVar("SharedT", bound=_Shared)


def _text(name: str, value: Value) -> str:
    """A Python value as it would be typed on a command line. It is empty for the default."""
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if plain is None:
        return ""
    items = list(plain) if isinstance(plain, list | tuple) else [plain]
    if name == "terms" and not items:
        raise UsageError("terms is empty; name at least one, or leave it out for all")
    if name in ("well", "checkshots") and any(
        isinstance(item, os.PathLike) and "," in str(item) for item in items
    ):
        raise UsageError("a well's path may not hold a comma; rename the file or link to it")
    return ",".join(str(int(item) if isinstance(item, bool) else item) for item in items)


def _options(kind: type[SharedT], parameters: Mapping[str, Value]) -> SharedT:
    """Each value is checked as its command-line text would be."""
    texts = {name: _text(name, value) for name, value in parameters.items()}
    options = build(kind, {name: text for name, text in texts.items() if text})
    for message in idle(options):
        notify(message)
    return options


def _run(
    job: Callable[[Runner, Tell], object],
    options: _Shared,
    data: Any,
    dt: float | None,
    headers: Headers | None,
    panels: bool = False,
    written: Callable[[], slice] = lambda: slice(None),
) -> Any:
    """Run a job on an array or a Stream, and return its output in the same form.

    With `panels`, the job writes a time-frequency panel for each trace or ensemble. `written` is
    called after the job, and says which of the input's traces it wrote.
    """
    if isinstance(headers, np.ndarray):
        headers = {name: headers[name] for name in headers.dtype.names or ("",)}
    words = {} if headers is None else dict(headers)
    stream = None
    if hasattr(data, "stats") and not hasattr(data, "traces"):
        raise UsageError("pass a Trace within a Stream, as in obspy.Stream([trace])")
    if hasattr(data, "traces"):
        if panels:
            raise UsageError(
                "the panels of out= cannot be returned as a Stream; pass the samples as an array"
            )
        if not len(data):
            raise DataError("the Stream is empty")
        stream = data.copy()
        dt = interval(stream) if dt is None else dt
    if (
        not isinstance(dt, float | int | np.number)
        or not INTERVAL.low <= float(dt) <= INTERVAL.high
    ):
        raise UsageError(f"dt={dt!r}: dt must be {INTERVAL}, the sample interval in seconds")
    needs_starts = options.tstart is None and "delrt" not in words
    traces = Traces(data) if stream is None else from_stream(stream, float(dt), needs_starts)
    for name, values in words.items():
        traces.set(name, values)
    require_keys(options, traces)
    source = traces.source(float(dt), options.tstart)
    blocks: list[Records] = []
    runner = LocalRunner(
        source, blocks.append, options.threads or available_cores(), options.tmpdir
    )
    if options.verbose:
        hold_standard_streams()
    with one_blas_thread(), closing(runner):
        job(runner, Console("sugabor", bool(options.verbose)).detail)
    runner.tally.warn()
    result = np.concatenate([records["data"] for records in blocks], dtype=np.float32)
    if stream is not None:
        stream.traces = stream.traces[written()]
        refill(stream, result, float(dt))
        return stream
    if panels:
        frequencies = int(blocks[0]["tracf"].max())
        result = result.reshape(-1, frequencies, result.shape[1])
    return result[0] if np.ndim(data) == 1 else result


@overload
def deconvolve(
    data: StreamT, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> StreamT: ...
@overload
def deconvolve(
    data: ArrayLike, dt: float, *, headers: Headers | None = None, **parameters: Value
) -> Samples: ...
def deconvolve(
    data: Any, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> Any:
    """Gabor deconvolution of each trace or ensemble, as by the command `sugabor`.

    Parameters
    ----------
    data
        An array, (traces, samples) or one trace, or an ObsPy Stream. It is left unchanged.
    dt
        Sample interval in seconds. A Stream has its own, which this overrides.
    headers
        Header words, each one number or one for each trace, as in ``{"fldr": shots}``. They
        override the SU, SEG-Y or SEG-2 headers of a Stream.
    **parameters
        Those of the command, as in ``preset="land"`` or ``f=(4, 8, 90, 130)``. Start with
        ``preset``. ``sugabor --help`` and docs/reference.md describe them all.

    Returns
    -------
    A new float32 array of the same shape, or a new Stream. With ``out="spectrum"`` or
    ``"operator"``, an array of (panels, frequencies, samples), from 0 Hz to Nyquist.

    Raises
    ------
    UsageError, DataError
        For a wrong parameter, and for unusable data or files. Both are ValueErrors.
    """
    options = _options(_Gabor, parameters)

    def job(runner: Runner, tell: Tell) -> None:
        gabor.deconvolve(runner, options, tell)

    return _run(job, options, data, dt, headers, options.out != "traces")


@overload
def fit_q(
    data: StreamT, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> QResult[StreamT]: ...
@overload
def fit_q(
    data: ArrayLike, dt: float, *, headers: Headers | None = None, **parameters: Value
) -> QResult[Samples]: ...
def fit_q(
    data: Any, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> QResult[Any]:
    """Fit Q and the source wavelet, and deconvolve, as by the command `suqfit`.

    The arguments are as for `deconvolve`. The result's `table` stands in for ``table=`` and
    ``qkey=``, and its `layers` for ``layers=``.
    """
    options = _options(_Fit, parameters)
    table: list[QRow] = []
    layers: list[QLayer] = []

    def job(runner: Runner, tell: Tell) -> None:
        for estimate in qfit.fit(runner, options, tell):
            table.append(estimate.row)
            layers.extend(estimate.layers())

    return QResult(_run(job, options, data, dt, headers), table, layers)


@overload
def deconvolve_surface(
    data: StreamT, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> StreamT: ...
@overload
def deconvolve_surface(
    data: ArrayLike, dt: float, *, headers: Headers | None = None, **parameters: Value
) -> Samples: ...
def deconvolve_surface(
    data: Any, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> Any:
    """Surface-consistent deconvolution, as by the command `sugaborsc`.

    The arguments are as for `deconvolve`. The headers must hold the station keys: by default sx or
    sy, gx or gy, cdp and offset. ``modelout`` and ``modelin`` name the command's model files.
    """
    options = _options(_Surface, parameters)

    def job(runner: Runner, tell: Tell) -> None:
        with together({"modelout": options.modelout}, options.well_files) as outputs:
            surface.deconvolve(runner, options, tell, outputs.get("modelout"))

    return _run(job, options, data, dt, headers)


@overload
def tie_well(
    data: StreamT, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> TieResult[StreamT]: ...
@overload
def tie_well(
    data: ArrayLike, dt: float, *, headers: Headers | None = None, **parameters: Value
) -> TieResult[Samples]: ...
def tie_well(
    data: Any, dt: float | None = None, *, headers: Headers | None = None, **parameters: Value
) -> TieResult[Any]:
    """Tie a stack to a well, and correct its phase and shift, as by the command `suwelltie`.

    The arguments are as for `deconvolve`. The result's `table` stands in for ``table=``. With
    ``out="reflectivity"``, ``"synthetic"`` or ``"wavelet"``, its `traces` are one trace.
    """
    options = _options(_Tie, parameters)
    tied: list[Tied] = []

    def job(runner: Runner, tell: Tell) -> None:
        with together({"png": options.png}, options.well_files) as outputs:
            tied.append(welltie.tie_stack(runner, options, tell))
            if options.png:
                from sugabor._pictures.tie import tie_png

                outputs["png"].write(tie_png(runner, tied[0]))
            welltie.write_tied(runner, tied[0], options.out)

    def written() -> slice:
        number = int(tied[0].traces.numbers[0])
        return slice(None) if options.out == "traces" else slice(number, number + 1)

    traces = _run(job, options, data, dt, headers, written=written)
    return TieResult(traces, [tied[0].tie.row])
