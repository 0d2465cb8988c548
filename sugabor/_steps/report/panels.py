"""Time-frequency panels as SU traces, ready for suximage."""

import numpy as np

from suflows._errors import UsageError
from suflows._formats.block import Block
from suflows._formats.header import AMPLITUDE_TRID, Records
from sugabor._kernel.arrays import Real
from sugabor._kernel.operator import Kernel

_MAX_SAMPLES = 1 << 25  # in one panel


class Canvas:
    """A panel is a trace for each frequency, on the input's time axis."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._transform = kernel, kernel.transform
        self.size = len(self._transform.freqs)
        if self.size * self._transform.ns > _MAX_SAMPLES:
            raise UsageError(
                f"a panel would hold {self.size * self._transform.ns:,} samples, and the limit is"
                f" {_MAX_SAMPLES:,}; lower twin= or extend="
            )

    def starts(self, records: Records) -> Real:
        return Block(records.ravel(), self._kernel.layout).all_starts.reshape(records.shape)

    def blank(self, leaders: Records) -> Records:
        """Zeroed panels, (panels, frequencies), under copies of these traces' headers."""
        panels = np.repeat(leaders, self.size).reshape(len(leaders), self.size)
        panels["data"], panels["trid"] = 0, AMPLITUDE_TRID
        panels["d1"], panels["f1"] = self._transform.dt, self.starts(panels)
        # suximage reads f2=0 as unset and falls back on the trace number.
        panels["d2"], panels["f2"] = self._transform.freqs[1], 1e-6 * self._transform.freqs[1]
        panels["tracf"], panels["ntr"] = np.arange(1, self.size + 1), 0
        return panels

    def draw(self, panel: Records, origin: int, values: Real) -> None:
        """Interpolate (windows, bins) onto the panel's sample times."""
        transform = self._transform
        times = self.starts(panel)[0] + transform.dt * np.arange(transform.ns)
        position = np.clip(times / transform.step - origin, 0, len(values) - 1)
        lower = np.minimum(position.astype(np.intp), len(values) - 2)
        share = (position - lower)[:, None]
        image = values[lower] * (1 - share) + values[lower + 1] * share
        panel["data"] = np.minimum(image.T, np.finfo(np.float32).max)
