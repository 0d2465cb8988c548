"""What every job begins with: its kernel, and its run."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from suflows._formats.block import Block
from suflows._formats.header import Layout
from suflows._running.groups import GroupJob
from suflows._running.runner import Job, Runner
from sugabor._kernel.operator import Kernel
from sugabor._options.common import KernelOptions
from sugabor._options.presets import Presetting
from sugabor._screening.envelopes import envelopes
from sugabor._screening.findings import reported
from sugabor._steps.report.applied import summed_up
from sugabor._steps.report.warnings import looks_stacked, watched

Tell = Callable[[str], None]  # tells the user a line, if verbose=1


def run(
    runner: Runner, job: Job | GroupJob, kernel: Kernel, filters: bool, preset: bool, tell: Tell
) -> Iterator[Any]:
    """Run a job, and yield its notes. If it `filters` traces, warn if it wrongly moves events."""
    stacked = False
    may_jitter = False
    if filters and kernel.options.phase == "minimum":
        first = runner.peek()
        stacked = is_taken_for_stack(first, kernel.options, preset)
        # The warning of jitter advises a preset, which would not help envelopes.
        may_jitter = not preset and not len(envelopes(first.samples))
    notes = summed_up(reported(runner.write(job)), tell)
    return watched(notes, kernel.transform.twin if may_jitter else math.inf, stacked)


def is_taken_for_stack(first: Block, options: KernelOptions, preset: bool) -> bool:
    """One marine channel looks like a stack too, and a preset with twater= is right for that."""
    return not (preset and options.twater) and looks_stacked(first)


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
