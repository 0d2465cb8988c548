"""suwelltie: the tie of a stack to a well, which checks and corrects its phase."""

from dataclasses import dataclass

from suflows._errors import UsageError
from suflows._parameters.declaration import Text, param
from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from sugabor._commands.headings import STREAM_HEADINGS, TRACE_WORDS, WELL_HEADING
from sugabor._compiled import loops
from sugabor._jobs.welltie import TieOptions, tie_stack, write_tied
from sugabor._tie.summary import summary
from sugabor._tie.table import csv_text

MANUAL = Manual(
    name="suwelltie",
    purpose="tie a stack to a well, and correct its phase and time shift",
    usage="suwelltie well=w.las checkshots=w.txt at=TRACE <stack.su >tied.su [parameters]",
    examples={
        "Tie at the 25th trace, and draw the tie": (
            "suwelltie well=w.las checkshots=w.txt at=25 png=tie.png <stack.su >tied.su"
        ),
        "Tie a 3D volume at an inline and a crossline": (
            "suwelltie well=w.las checkshots=w.txt key=iline,xline at=1177,1155 infile=cube.sgy"
            " outfile=tied.sgy"
        ),
        "Only measure the tie, of a log that starts at 0.41 s": (
            "suwelltie well=w.las welltime=0.41 at=25 table=tie.csv apply=none <stack.su >/dev/null"
        ),
        "Write the synthetic seismogram": (
            "suwelltie well=w.las checkshots=w.txt at=25 out=synthetic <stack.su >synthetic.su"
        ),
    },
    main_parameters="well checkshots at key png table",
    headings={
        "The well and its place": "well at key nmix",
        "The search for the tie": "tmin tmax maxshift maxdrift",
        "What suwelltie writes": "out apply png table",
        **WELL_HEADING,
        **STREAM_HEADINGS,
    },
    notes="""
    Deconvolution cannot know the absolute phase or time; a well can. The log's reflectivity is
    convolved with a zero-phase wavelet that has the data's spectrum. This synthetic is matched to
    the traces at the well by a constant phase rotation, a time shift and a linear drift. One linear
    filter then takes that phase and shift out of every trace. The drift is put down to the log, so
    the data are never stretched.

    The data equal the zero-phase synthetic with its phase advanced by the reported phase, and later
    by the shift in the middle of the gate. The errors are half-widths of 95% intervals. In the
    output, a rise in impedance is a positive sample: SEG normal polarity.

    Even a wrong log correlates somewhat, so the same search is run on 500 shuffled copies of the
    log. Unless the tie beats 99% of them, it is called unresolved and the traces pass unchanged. A
    short gate proves little.

    The input is read twice, and once more for png=. A pipe is first copied to tmpdir=, and a file
    is read in place.
    """,
    header_words_read={
        **TRACE_WORDS,
        "those in key=": "The place of the well. Coordinates honor scalco",
    },
    header_words_set="None, except that an out= of one trace sets trid and, in SU, ntr.",
)


@dataclass(frozen=True)
class Parameters(TieOptions, StreamOptions):
    table: str | None = param(
        None,
        Text(),
        "CSV file to write, with the correlation, phase, shift and drift of the tie in one row",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler and self.out != "traces":
            raise UsageError(f"out={self.out} writes one trace; leave out scheduler=")


def _run(options: Parameters, console: Console) -> None:
    with (
        options.outputs(options.well_files, table=options.table, png=options.png) as outputs,
        open_runner(options, console, outputs, recounted=options.out != "traces") as runner,
    ):
        tied = tie_stack(runner, options, console.detail)
        if options.table:
            outputs["table"].write(csv_text(tied.tie.row).encode(errors="surrogateescape"))
        if options.png:
            from sugabor._pictures.tie import tie_png

            outputs["png"].write(tie_png(runner, tied))
        write_tied(runner, tied, options.out)
    console.say(summary(tied))


main = Command(MANUAL, Parameters, _run, loops.status())
