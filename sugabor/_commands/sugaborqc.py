"""sugaborqc: quality-control pictures, drawn without a display."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from suflows._errors import DataError, UsageError, explained, notify
from suflows._formats.sample import Sample, sample
from suflows._formats.source import Source, expand, open_files
from suflows._parameters.declaration import ListOf, Number, Text, param
from suflows._parameters.selfdoc import Manual
from suflows._running.options import VerboseOptions
from suflows._shell.command import Command
from suflows._shell.streams import InputOptions, open_stdin
from suflows._system.console import Console
from suflows._system.outputs import together
from sugabor._commands.headings import STREAM_HEADINGS, TRACE_WORDS
from sugabor._compiled import loops
from sugabor._kernel.arrays import Index
from sugabor._pictures.measures import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MANUAL = Manual(
    name="sugaborqc",
    purpose="draw a PNG of traces, a surface-consistent model, a Q table or Q in layers",
    usage="sugaborqc png=qc.png [before=in.su] <out.su, or with model=, table= or layers=",
    examples={
        "A shot before and after deconvolution": (
            "sugabor preset=land <shot.su | sugaborqc before=shot.su png=qc.png"
        ),
        "Two SEG-Y files": "sugaborqc before=line.sgy infile=sharper.sgy png=qc.png",
        "The stations of a sugaborsc model": "sugaborqc model=line.npz png=model.png",
        "Q along the line, from suqfit table=": "sugaborqc table=q.csv png=q.png",
        "Q in layers, from suqfit layers=": "sugaborqc layers=layers.csv png=layers.png",
    },
    main_parameters="png before infile model table layers",
    headings={"What to draw": "png before truth model table layers dpi", **STREAM_HEADINGS},
    notes="""
    For traces it draws the section, the mean Gabor spectrum, and the autocorrelations, where
    ringing shows as side lobes. It also draws early, middle and late spectra of signal and noise;
    signal is what adjacent traces have in common along the dip. With before=, it adds how far the
    operator moved events, along the line. Traces are balanced for display, and a large input is
    sampled evenly, in pairs of neighbors.

    For a model it draws source and receiver spectra, the survey's mean, Q and fold: along the line,
    or as maps if the midpoints cover an area. For a table it draws Q with its intervals, and marks
    the unresolved fits. For layers it draws Q against time, each layer's Q along the line or on a
    map, and the section of Q that suqfit qin= would apply.
    """,
    header_words_read={**TRACE_WORDS, "fldr, ep, cdp": "Where gathers end"},
    header_words_set="None; it writes no traces.",
)
_MOST_SAMPLES = 1 << 21  # in the evenly spaced traces of one section
_MOST_TRACES = 600  # evenly spaced ones in a section; each comes with its neighbor
_ROOM_FOR_DELAYS = 4  # times that differing start times may multiply a section's samples
_GATHER_WORDS = ("fldr", "ep", "cdp")
_LEAST_FOLD = 3  # traces: a word that changes more often than this marks no gathers
_SHAPE_SHIFT = 0.04  # seconds of time shift that the score of shape forgives
_PNG = {"compress_level": 2}  # higher levels take longer, and gain little on seismic sections


@dataclass(frozen=True)
class Parameters(InputOptions, VerboseOptions):
    png: str | None = param(None, Text(), "PNG file to write", shown="required")
    infile: tuple[str, ...] = param(
        (), ListOf(Text("a file name or a glob")), "SU, SEG-Y or SEG-2 files to draw", shown="stdin"
    )
    before: str | None = param(
        None,
        Text(),
        "File of the traces before deconvolution, to draw beside the input. samples= then applies"
        " to this file",
    )
    truth: str | None = param(
        None,
        Text(),
        "File of the true reflectivity, from suqsyn truth=. Its correlation with the traces is"
        " printed",
    )
    model: str | None = param(
        None, Text(), "Draw this file from sugaborsc modelout=, in place of traces"
    )
    table: str | None = param(None, Text(), "Draw this file from suqfit table=, in place of traces")
    layers: str | None = param(
        None, Text(), "Draw this file from suqfit layers=, in place of traces"
    )
    dpi: int = param(
        100, Number(30, 400, whole=True), "Resolution of the picture, in pixels per inch"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        subjects = (self.model, self.table, self.layers, self.before or self.truth)
        if sum(map(bool, subjects)) > 1:
            raise UsageError(
                "one picture shows traces (before=), model=, table= or layers=; choose one"
            )


def _pairs(found: Sample) -> Index:
    """Rows of the live traces whose next trace is live too, and in the same gather."""
    live = found.block.live
    rows = live[:-1][np.diff(found.numbers[live]) == 1]
    for word in _GATHER_WORDS:
        changes = np.diff(found.block.records[word])[rows] != 0
        if changes.sum() < len(rows) / _LEAST_FOLD:
            rows = rows[~changes]
    return np.asarray(rows)


def _section(title: str, source: Source) -> Section:
    """An even sample of the input's traces, each shifted by its start time onto one time axis."""
    layout = source.layout
    found = sample(source, min(_MOST_TRACES, _MOST_SAMPLES // layout.ns))
    block = found.block
    if not len(block.live):
        raise DataError(f"{title}: there is no live trace to draw")
    if block.tally.broken:
        notify(f"{title}: {block.tally.broken} of the traces drawn hold NaN or Inf, and are blank")
    if block.tally.early:
        notify(f"{title}: traces end before time zero; if delrt overflowed 16 bits, give tstart=")
    shifts = np.rint((block.starts - block.starts.min()) / layout.dt).astype(int)
    room = _ROOM_FOR_DELAYS * _MOST_SAMPLES * min(found.stride, 2)  # 2 counts the neighbors
    if len(block) * (layout.ns + shifts.max()) > room:
        raise DataError(f"{title}: start times (delrt) differ too much to draw on one axis")
    data = np.zeros((len(block), layout.ns + shifts.max()))
    for row, shift, trace in zip(block.live, shifts, block.samples, strict=True):
        data[row, shift : shift + layout.ns] = trace
    return Section(
        title,
        data,
        layout.dt,
        float(block.starts.min()),
        found.numbers,
        found.stride,
        _pairs(found),
    )


def _data_figure(options: Parameters, console: Console) -> "Figure":
    """The figure of the input traces, beside those of before=. With truth=, print scores too."""
    from sugabor._pictures.sections import data_figure
    from sugabor._synthetic.score import BAND, match

    def read(title: str, path: str, samples: str = "auto") -> Section:
        return _section(
            title, open_files([path], options.endian, options.dt, options.tstart, samples)
        )

    # A filter's output has the right format code, so with before=, samples= applies to that file.
    input_samples = "auto" if options.before else options.samples
    # Stdin first: before= may be a file that an earlier stage of the pipe is still writing.
    title = "After" if options.before else "Input"
    paths = expand(options.infile)
    if paths:
        source = open_files(paths, options.endian, options.dt, options.tstart, input_samples)
    else:
        source = open_stdin(replace(options, samples=input_samples))
    sections = [_section(title, source)]
    if options.before:
        sections.insert(0, read("Before", options.before, options.samples))
    if options.truth:
        truth = read("Truth", options.truth)
        for section in sections:
            if (section.data.shape, section.dt) != (truth.data.shape, truth.dt):
                raise DataError(f"truth={options.truth} differs from the traces in size or in dt")
            traces = section.data[section.even]
            reflectivity = truth.data[section.even]
            tie = match(traces, reflectivity, truth.dt, 0)
            shape = match(traces, reflectivity, truth.dt, _SHAPE_SHIFT)
            console.say(
                f"{section.title.lower()}: tie {tie:.2f}, shape {shape:.2f} (correlation with the"
                f" truth at {BAND[1]:g}-{BAND[2]:g} Hz; shape allows a"
                f" {1000 * _SHAPE_SHIFT:g} ms shift)"
            )
    return data_figure(sections)


def _figure(options: Parameters, console: Console) -> "Figure":
    """The figure that the parameters ask for. Matplotlib is imported only from here on."""
    if options.model:
        from sugabor._pictures.stations import model_figure
        from sugabor._surface.model.file import read_model

        return model_figure(read_model(options.model).solution)
    if options.table:
        from sugabor._pictures.qtable import table_figure
        from sugabor._qfit.table import read_table

        return table_figure(read_table(options.table))
    if options.layers:
        from sugabor._known_q.layers import read_layers
        from sugabor._pictures.qlayers import layers_figure

        return layers_figure(read_layers(options.layers))
    return _data_figure(options, console)


def _run(options: Parameters, console: Console) -> None:
    if not options.png:
        raise UsageError("name the picture to write, as in png=qc.png")
    inputs = filter(
        None, (options.before, options.truth, options.model, options.table, options.layers)
    )
    with together({"png": options.png}, [0, *expand(options.infile), *inputs]) as outputs:
        figure = _figure(options, console)
        with explained(f"write {options.png}"):
            figure.savefig(outputs["png"].path, format="png", dpi=options.dpi, pil_kwargs=_PNG)


main = Command(MANUAL, Parameters, _run, loops.status())
