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

Report = Callable[[str], None]  # takes what verbose=1 shows


def run(
    runner: Runner, job: Job | GroupJob, kernel: Kernel, warn: bool, report: Report
) -> Iterator[Any]:
    """Run a job, and yield its notes. With `warn`, warn if it moves the data's events."""
    warn &= kernel.options.phase == "minimum"
    stacked = False
    if warn:
        first = runner.peek()
        warn = not len(envelopes(first.samples))  # no preset would help those
        stacked = warn and looks_stacked(first)
    notes = summed_up(reported(runner.write(job)), report)
    return watched(notes, kernel.transform.twin if warn else math.inf, stacked)


def make_kernel(layout: Layout, options: Presetting, report: Report) -> Kernel:
    """The transform and the operator's fixed factors, with the color of any well=."""
    kernel = Kernel(layout, options, options.zerophase)
    if options.well:
        from sugabor._wells.color import Color

        color = Color(options, layout, kernel.transform, kernel.grid)
        kernel.color = color
        for well in color.wells:
            report(str(well))
    report(kernel.describe())
    return kernel
