"""What every job begins with: its kernel, and its run."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from suflows._formats.header import Layout
from suflows._running.groups import GroupJob
from suflows._running.runner import Job, Runner
from sugabor._kernel.operator import Kernel
from sugabor._options.presets import Presetting
from sugabor._screening.envelopes import envelopes
from sugabor._screening.findings import reported
from sugabor._steps.report.applied import summed_up
from sugabor._steps.report.warnings import looks_stacked, watched

Tell = Callable[[str], None]  # tells the user a line, if verbose=1


def run(
    runner: Runner, job: Job | GroupJob, kernel: Kernel, warn: bool, tell: Tell
) -> Iterator[Any]:
    """Run a job, and yield its notes. With `warn`, warn if it moves the data's events."""
    warn &= kernel.options.phase == "minimum"
    stacked = False
    if warn:
        first = runner.peek()
        warn = not len(envelopes(first.samples))  # no preset would help those
        stacked = warn and looks_stacked(first)
    notes = summed_up(reported(runner.write(job)), tell)
    return watched(notes, kernel.transform.twin if warn else math.inf, stacked)


def make_kernel(layout: Layout, options: Presetting, tell: Tell) -> Kernel:
    """The transform and the operator's fixed factors, with the color of any well=."""
    kernel = Kernel(layout, options, options.zerophase)
    if options.well:
        from sugabor._wells.color import Color

        color = Color(options, layout, kernel.transform, kernel.grid)
        kernel.color = color
        for well in color.wells:
            tell(str(well))
    tell(kernel.describe())
    return kernel
