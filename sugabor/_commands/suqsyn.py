"""suqsyn: synthetic data with a known answer.

This file has the parameters and writes the files. The traces are modeled in `sugabor._synthetic`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np

from suflows._errors import UsageError, notify
from suflows._formats.header import LARGEST_UNSIGNED, SHORT_RANGE, Layout, Records, record_dtype
from suflows._formats.writer import Encoder, format_of
from suflows._parameters.declaration import Choice, ListOf, Number, Text, param
from suflows._parameters.selfdoc import Manual
from suflows._running.options import VerboseOptions
from suflows._shell.command import Command
from suflows._shell.streams import trace_writer
from suflows._system.console import Console
from suflows._system.outputs import Output, together
from sugabor._compiled import loops
from sugabor._kernel.arrays import Real
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.line import Earth, Line
from sugabor._synthetic.shots import Land, Marine, Vibroseis
from sugabor._synthetic.stack import stack, stack_reflectivity
from sugabor._synthetic.traces import TraceGroup
from sugabor._synthetic.well import SyntheticWell

MANUAL = Manual(
    name="suqsyn",
    purpose="synthetic attenuated traces with a known reflectivity",
    usage="suqsyn >out.su [parameters]",
    examples={
        "A panel of traces and its true reflectivity": (
            "suqsyn q=40 snr=10 truth=truth.su | sugabor >decon.su"
        ),
        "A stack in SEG-Y": "suqsyn kind=stack outfile=stack.sgy",
        "A stack that is rotated and late, and a well to tie it to": (
            "suqsyn kind=stack phase=40 shift=0.008 well=w.las checkshots=w.txt verbose=1 >stack.su"
        ),
        "A land line with station effects": "suqsyn kind=line nshot=40 | sugaborsc >decon.su",
        "Marine shots over two layers of Q": (
            "suqsyn kind=marine nshot=4 q=40,120 tq=1 | suqfit preset=marine >decon.su"
        ),
        "Marine shots in shallow water that rings": (
            "suqsyn kind=marine nshot=4 twater=0.15 rfloor=0.4 | sugabor preset=marine >decon.su"
        ),
    },
    main_parameters="kind ntr nshot q snr truth",
    headings={
        "Kind and size of the data": "kind ntr nt dt dx",
        "Earth, source and noise": "q tq fdom wavelet snr layers seed",
        "Shots of any kind": "nshot v qvary noisy",
        "Land and vibroseis shots": "response roll sweep",
        "Marine shots": "twater relief rfloor",
        "Stacks": "nline phase shift",
        "What suqsyn writes": "outfile format endian truth well checkshots verbose",
    },
    notes="""
    A minimum-phase source wavelet travels through Kjartansson's constant-Q earth. In the default
    kind, a panel, the traces have no geometry.

    kind=line makes shot gathers of a split-spread land line, with a shot at every second receiver.
    It has source and receiver responses, a Q that rises along the line, moveout, ground roll and
    uneven noise. The reflectivity in truth= has the moveout too.

    The other kinds are data for the filters' presets, and have colored noise. land is that line
    with geometric spreading and first breaks. vibroseis is land with a correlated, zero-phase
    sweep. marine has an air gun's bubble, two ghosts, water that absorbs nothing, and swell noise;
    with rfloor= the water rings. stack is zero phase, band-limited and gained, with folds, a fault
    and a bright spot.

    well= and checkshots= describe a vertical well whose reflectivity is that of the data. In a
    stack it stands at the middle trace of the middle line: tracf = ntr/2 + 1 and fldr =
    nline/2 + 1. Among shots it stands at cdp = 4*((nshot-1)/2) + ntr/2 + 1, and matches the data
    at zero offset. Divisions round down, and verbose=1 prints the place.
    """,
    header_words_read={},
    header_words_set="tracl, tracr, fldr, tracf, cdp, trid, ns and dt. For shots also ep, offset,"
    " sx, gx and scalco; for vibroseis sfs, sfe, styp and corr; for marine swdep, gwdep, sdepth,"
    " gelev and scalel; for a stack nhs, sx, sy, gx, gy and scalco.",
)


def _only(*kinds: str) -> tuple[str, Callable[[Any], bool]]:
    """The `needs` of a parameter that acts only on these kinds of data."""
    return "to kind=" + ", ".join(kinds), lambda options: options.kind in kinds


_SHOTS = ("line", "land", "vibroseis", "marine")
_LINE = _only(*_SHOTS)
_LAND = _only("line", "land", "vibroseis")

_LARGEST_WORD = SHORT_RANGE[1]  # that the 16 bits of sfs and sfe hold, in Hz
_HIGHEST_SWEEP = 0.45  # of the sampling rate, which is 90% of Nyquist: the default sweep's limit
_DEEPEST_FLOOR = 15  # seconds: the limit of twater=
# Fractions of the trace that may be water: in any marine shot, and at a well.
_MOST_WATER = 0.8
_MOST_WATER_AT_WELL = 0.9
_BLOCK_SAMPLES = 1 << 21  # of a panel that are made at once


@dataclass(frozen=True)
class Parameters(VerboseOptions):
    kind: str = param(
        "panel",
        Choice("panel", *_SHOTS, "stack"),
        "What to make: a panel of traces without geometry, shot gathers along a line, or a stack."
        " See the notes",
    )
    ntr: int = param(
        48,
        Number(1, 10**7, whole=True),
        "Number of traces in the panel, in each shot, or in each line of a stack",
    )
    nt: int = param(1001, Number(16, LARGEST_UNSIGNED, whole=True), "Number of samples in a trace")
    dt: float = param(
        0.002,
        Number(1e-6, 0.065535),
        "Sample interval, which must be a whole number of microseconds",
        "s",
    )
    q: tuple[float, ...] = param(
        (50.0,),
        ListOf(Number(2, 1e9)),
        "Quality factor Q of the earth; with tq=, one for each layer. A lower Q absorbs more",
    )
    tq: tuple[float, ...] = param(
        (), ListOf(Number(0, 1e4)), "Vertical two-way times at which layers of Q meet", "s"
    )
    fdom: float = param(35.0, Number(0.01, 1e6), "Dominant frequency of the source", "Hz")
    wavelet: str = param(
        "impulsive",
        Choice("impulsive", "narrow", "ghosted"),
        "Source of kind=panel, line or land: impulsive, narrow in band, or with a ghost",
        needs=_only("panel", "line", "land"),
    )
    snr: float = param(
        20.0,
        Number(1e-3, 1e12),
        "Signal-to-noise ratio, in rms amplitude around the middle of the trace",
    )
    layers: str = param(
        "random",
        Choice("random", "flat"),
        "Reflectivity of kind=panel: random gives each trace a different one, and flat gives all"
        " the same",
        needs=_only("panel"),
    )
    nshot: int = param(30, Number(1, 10**5, whole=True), "Number of shots", needs=_LINE)
    dx: float = param(
        25.0,
        Number(0.2, 1000),
        "Distance between receivers, or between the traces of a stack",
        "m",
        needs=_only(*_SHOTS, "stack"),
    )
    v: float = param(
        2500.0,
        Number(10, 1e9),
        "Moveout velocity at the top of the rock. Ground roll travels at a fifth of it",
        "m/s",
        needs=_LINE,
    )
    qvary: float = param(
        0.25,
        Number(0, 0.9),
        "Lateral change of Q: along the line, it runs from q*(1-qvary) to q*(1+qvary)",
        needs=_LINE,
    )
    response: float = param(
        4.0,
        Number(0, 20),
        "Size of the differences in spectrum between sources, and between receivers",
        "dB",
        needs=_LAND,
    )
    noisy: float = param(
        0.2,
        Number(0, 1),
        "Fraction of the receivers that have 8 times the noise or, at sea, swell noise",
        needs=_LINE,
    )
    roll: float = param(
        2.0,
        Number(0, 1000),
        "Peak amplitude of the ground roll, over that of the reflections in the middle of the"
        " trace",
        needs=_LAND,
    )
    sweep: tuple[int, ...] = param(
        (),
        ListOf(Number(1, _LARGEST_WORD, whole=True), 2),
        "First and last frequency of the sweep, for kind=vibroseis",
        "Hz",
        shown="fdom/4,2.4*fdom",
        needs=_only("vibroseis"),
    )
    twater: float | None = param(
        None,
        Number(1e-6, _DEEPEST_FLOOR),
        "Mean two-way time of the sea floor",
        "s",
        shown="a fifth of the trace",
        needs=_only("marine"),
    )
    relief: float = param(
        0.05,
        Number(0, 0.5),
        "Fraction of its depth by which the sea floor rises and falls, once in 126 shots",
        needs=_only("marine"),
    )
    rfloor: float | None = param(
        None,
        Number(-0.8, 0.8),
        "Reflection coefficient of the sea floor, which makes the water ring; 0.4 is hard sand",
        shown="0.25, with no ringing",
        needs=_only("marine"),
    )
    nline: int = param(
        1,
        Number(1, 10**4, whole=True),
        "Number of lines; more than 1 makes a 3D stack",
        needs=_only("stack"),
    )
    phase: float = param(
        0.0,
        Number(-360, 360),
        "Phase advance of the stack's wavelet, relative to truth= and well=",
        "degrees",
        needs=_only("stack"),
    )
    shift: float = param(
        0.0,
        Number(-10, 10),
        "Delay of the stack, relative to truth= and well=",
        "s",
        needs=_only("stack"),
    )
    seed: int = param(
        1,
        Number(0, 2**32, whole=True),
        "Seed of the random numbers; the same seed gives the same data",
    )
    endian: str = param("big", Choice("big", "little"), "Byte order of SU output")
    outfile: str | None = param(
        None, Text(), "File to write, which appears only when it is complete", shown="stdout"
    )
    format: str | None = param(
        None,
        Choice("su", "segy"),
        "Format of the output, and of a truth= whose suffix names none",
        shown="by outfile's suffix (.su, .sgy, .segy), else su",
    )
    truth: str | None = param(
        None,
        Text(),
        "File in which to write the true reflectivity, a trace for each trace of the data",
    )
    well: str | None = param(
        None,
        Text(),
        "LAS file in which to write the sonic and density logs of a well; not for kind=panel",
    )
    checkshots: str | None = param(None, Text(), "File in which to write that well's checkshots")

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.dt * 1e6 - round(self.dt * 1e6)) > 1e-6:
            raise UsageError(f"dt={self.dt:g}: the header holds whole microseconds only")
        if self.fdom >= 0.5 / self.dt:
            raise UsageError(f"fdom={self.fdom:g} must be below Nyquist, {0.5 / self.dt:g} Hz")
        if len(self.q) != len(self.tq) + 1:
            raise UsageError(
                f"q= has {len(self.q)} values and tq= {len(self.tq)}; n times make n + 1 layers"
            )
        end = (self.nt - 1) * self.dt
        if np.any(np.diff([0, *self.tq, end]) <= 0):
            raise UsageError(
                f"the times in tq= must rise, between 0 and the trace's end, {end:g} s"
            )
        latest_floor = _MOST_WATER * end
        if self.kind == "marine" and (self.twater or 0) > latest_floor:
            raise UsageError(
                f"twater={self.twater:g} leaves too little rock; the most is {latest_floor:g} s"
            )
        if abs(self.shift) > end / 2:
            raise UsageError(f"shift={self.shift:g} is over half of the trace, {end / 2:g} s")
        if self.kind == "panel" and (self.well or self.checkshots):
            raise UsageError("a panel has no place for a well; give kind=stack, or a kind of shots")
        low, high = self.swept
        highest = min(0.5 / self.dt, _LARGEST_WORD)
        if self.kind == "vibroseis" and not low < high <= highest:
            raise UsageError(f"sweep={low},{high} must rise, and end by {highest:g} Hz")

    @property
    def swept(self) -> tuple[int, ...]:
        """The first and last frequency of the sweep, in Hz."""
        if self.sweep:
            return self.sweep
        low = max(1, round(self.fdom / 4))
        high = min(2.4 * self.fdom, _HIGHEST_SWEEP / self.dt, _LARGEST_WORD)
        return low, round(high)

    @property
    def water_time(self) -> float:
        """Two-way time of the sea floor, in seconds."""
        return self.twater or min(_DEEPEST_FLOOR, self.nt * self.dt / 5)

    @property
    def interval_q(self) -> float | Real:
        """Q of the earth: one value, or with tq= an array with one for each sample."""
        if not self.tq:
            return self.q[0]
        boundaries = np.rint(np.divide(self.tq, self.dt))  # in samples
        layer = np.searchsorted(boundaries, np.arange(self.nt), "right")
        return np.array(self.q)[layer]


def _panel(options: Parameters, rng: np.random.Generator) -> Iterator[TraceGroup]:
    """Blocks of traces without geometry."""
    flat = synthetic.reflectivity(rng, 1, options.nt)
    wavelet = cast(synthetic.Wavelet, options.wavelet)
    size = _BLOCK_SAMPLES // options.nt
    for first in range(0, options.ntr, size):
        number = np.arange(first, min(first + size, options.ntr)) + 1
        series = synthetic.reflectivity(rng, len(number), options.nt)
        if options.layers == "flat":
            series[:] = flat
        data = synthetic.panel(
            rng, series, options.dt, options.interval_q, options.fdom, options.snr, wavelet
        )
        yield data, series, {"fldr": 1, "tracf": number, "cdp": number}


def _line(options: Parameters) -> Line:
    """The line's description, whose fields are named as the parameters are, but for a few."""
    values: dict[str, Any] = vars(options) | {
        "shots": options.nshot,
        "channels": options.ntr,
        "ns": options.nt,
        "q": options.q[0],
        "layering": options.interval_q / options.q[0],
    }
    return Line(**{field.name: values[field.name] for field in fields(Line)})


def _blocks(options: Parameters, rng: np.random.Generator) -> Iterator[TraceGroup]:
    """The data in blocks: (traces, nt) samples, their reflectivity, and their header words."""
    if options.kind == "panel":
        return _panel(options, rng)
    line = _line(options)
    if options.kind == "stack":
        return stack(line, rng, options.nline, options.phase, options.shift)
    if options.kind == "marine":
        return Marine(line, rng, options.water_time, options.relief, options.rfloor).traces()
    if options.kind == "vibroseis":
        return Vibroseis(line, rng, *options.swept).traces()
    return (Land if options.kind == "land" else Earth)(line, rng).traces()


def _well(options: Parameters) -> tuple[SyntheticWell, str]:
    """The well, and its place in words.

    Every kind of data draws its earth's random numbers first, so the seed gives that earth again.
    """
    line = _line(options)
    rng = np.random.default_rng(options.seed)
    middle = options.ntr // 2
    if options.kind == "stack":
        row = options.nline // 2
        series = stack_reflectivity(line, rng, row, middle)
        number = row * options.ntr + middle + 1
        place = f"trace {number} (cdp={number} fldr={row + 1} tracf={middle + 1})"
    else:
        cdp = 4 * ((options.nshot - 1) // 2) + middle
        series = Earth(line, rng).vertical(np.array([cdp]))[0]
        place = f"cdp={cdp + 1}"
    deepest_floor = options.water_time * (1 + options.relief) if options.kind == "marine" else 0.0
    if deepest_floor > _MOST_WATER_AT_WELL * options.nt * options.dt:
        raise UsageError("twater= and relief= leave too little rock for a well")
    return SyntheticWell(series, options.dt, options.fdom, deepest_floor), place


def _write_well(options: Parameters, outputs: dict[str, Output], console: Console) -> None:
    well, place = _well(options)
    console.detail(f"the well is at {place}")
    if well.scale < 1:
        console.detail(
            f"its reflectivity is {well.scale:.2f} times that of truth=, to keep the logs realistic"
        )
    if options.well:
        outputs["well"].write(well.las(place).encode())
    if options.checkshots:
        outputs["checkshots"].write(well.checkshots(place).encode())


def _records(options: Parameters, data: Real, first: int, words: dict[str, Any]) -> Records:
    """SU traces with these samples and header words. `first` traces were written before them."""
    records = np.zeros(len(data), record_dtype(options.nt, ">" if options.endian == "big" else "<"))
    number = first + 1 + np.arange(len(data))
    common = {"tracl": number, "tracr": number, "trid": 1, "ns": options.nt, "data": data}
    for name, value in (common | {"dt": round(options.dt * 1e6)} | words).items():
        records[name] = value
    return records


def _writer(options: Parameters, fd: int, kind: str | None) -> Callable[[Records], None]:
    """A function that writes traces to `fd`, as SEG-Y if `kind` is segy and else as SU."""
    layout = Layout(options.nt, options.dt, ">" if options.endian == "big" else "<")
    encoder = Encoder(layout, kind == "segy")
    write = trace_writer(fd)
    if encoder.segy and layout.order == "<":
        notify("endian=little has no effect on SEG-Y, which is written big-endian")

    def write_records(records: Records) -> None:
        if records["tracl"][0] == 1:
            write(encoder.seeing(records).front())
        write(encoder(records))

    return write_records


def _run(options: Parameters, console: Console) -> None:
    names = {name: getattr(options, name) for name in ("outfile", "truth", "well", "checkshots")}
    with together(names, [] if options.outfile else [1]) as outputs:
        if options.well or options.checkshots:
            _write_well(options, outputs, console)
        kind = options.format or format_of(options.outfile)
        write = _writer(options, outputs["outfile"].fd if options.outfile else 1, kind)
        truth = outputs.get("truth")
        write_truth = _writer(options, truth.fd, format_of(truth.name) or kind) if truth else None
        first = 0
        for data, reflectivity, words in _blocks(options, np.random.default_rng(options.seed)):
            if write_truth:
                write_truth(_records(options, reflectivity, first, words))
            write(_records(options, data, first, words))
            first += len(data)


main = Command(MANUAL, Parameters, _run, loops.status(), reads_stdin=False)
