"""What every job begins with."""

from collections.abc import Callable

from suflows._formats.header import Layout
from sugabor._kernel.operator import Kernel
from sugabor._options.common import KernelOptions

Report = Callable[[str], None]  # takes what verbose=1 shows


def make_kernel(layout: Layout, options: KernelOptions, report: Report) -> Kernel:
    kernel = Kernel(layout, options)
    if options.well:
        from sugabor._wells.color import Color

        kernel.color = color = Color(options, layout, kernel.transform, kernel.grid)
        for well in color.wells:
            report(str(well))
    report(kernel.describe())
    return kernel
