"""Time-frequency panels as SU traces, ready for suximage.

A panel has one trace for each frequency of the FFT, on the input's time axis. It shows values that
are known at the windows' centers, interpolated linearly to the sample times.
"""

import numpy as np

from suflows._errors import UsageError
from suflows._formats.block import Block
from suflows._formats.header import AMPLITUDE_TRID, Records
from sugabor._kernel.arrays import Real
from sugabor._kernel.operator import Kernel

_MAX_SAMPLES = 1 << 25  # in one panel, which then takes 128 MiB
# The first frequency is written as this fraction of the spacing, and not as 0, because suximage
# reads f2=0 as unset and falls back on the trace number.
_NEARLY_ZERO = 1e-6


class Canvas:
    """Makes blank panels of `size` traces each, and draws on them."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._transform = kernel.transform
        self.size = len(self._transform.freqs)
        samples = self.size * self._transform.ns
        if samples > _MAX_SAMPLES:
            raise UsageError(
                f"a panel would hold {samples:,} samples, and the limit is {_MAX_SAMPLES:,}; lower"
                " twin= or extend="
            )

    def starts(self, records: Records) -> Real:
        """The time of each record's first sample, in seconds, in the shape of `records`."""
        return Block(records.ravel(), self._kernel.layout).all_starts.reshape(records.shape)

    def blank(self, traces: Records) -> Records:
        """A panel of zeros for each of these traces, under its header: (panels, frequencies)."""
        frequency_step = self._transform.freqs[1]
        panels = np.repeat(traces, self.size).reshape(len(traces), self.size)
        panels["data"] = 0
        panels["trid"] = AMPLITUDE_TRID
        panels["d1"] = self._transform.dt
        panels["f1"] = self.starts(panels)
        panels["d2"] = frequency_step
        panels["f2"] = _NEARLY_ZERO * frequency_step
        panels["tracf"] = np.arange(1, self.size + 1)
        panels["ntr"] = 0
        return panels

    def draw(self, panel: Records, origin: int, values: Real) -> None:
        """Fill one panel with `values`, (windows, bins), whose first window is number `origin`."""
        transform = self._transform
        times = self.starts(panel)[0] + transform.dt * np.arange(transform.ns)
        position = np.clip(times / transform.step - origin, 0, len(values) - 1)  # in windows
        earlier = np.minimum(position.astype(np.intp), len(values) - 2)
        weight = (position - earlier)[:, None]  # of the later window
        image = values[earlier] * (1 - weight) + values[earlier + 1] * weight
        panel["data"] = np.minimum(image.T, np.finfo(np.float32).max)
