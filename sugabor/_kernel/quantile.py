"""Quantiles that leave out dead traces, muted windows and empty bins."""

from typing import Literal

import numpy as np

from sugabor._kernel.arrays import Mask, Real


def masked_quantile(
    values: Real,
    live: Mask,
    fraction: float = 0.5,
    *,
    axis: int = 0,
    method: Literal["lower", "nearest", "midpoint"] = "lower",
) -> Real:
    """The quantile along `axis` of the values that are `live`, or 0 where none is.

    `live` broadcasts against `values`, and has its full length along `axis`. The result has the
    dtype of `values`, and its shape without `axis`.

    Of n live values in rising order, the quantile lies at index `fraction` * (n - 1). Where that
    falls between two, `method` chooses as in `numpy.quantile`. The defaults give the lower median,
    and "midpoint" gives the ordinary one. `numpy.nanquantile` would loop over the rows in Python.
    """
    # Sorting is fastest along contiguous rows. Values that are left out sort to the end.
    ordered = values.swapaxes(axis, -1).copy()
    live = np.array(live, copy=None, ndmin=values.ndim).swapaxes(axis, -1)
    if live.all():
        count = np.intp(live.shape[-1])
    else:
        count = live.sum(axis=-1)
        np.copyto(ordered, np.inf, where=~live)
    ordered.sort()

    position = fraction * np.maximum(count - 1, 0)
    starts = np.arange(0, ordered.size, ordered.shape[-1]).reshape(ordered.shape[:-1])
    index = np.rint(position) if method == "nearest" else position
    found = ordered.take(starts + index.astype(np.intp))
    if method == "midpoint":
        found = 0.5 * (found + ordered.take(starts + np.ceil(position).astype(np.intp)))
    return np.where(count > 0, found, 0)[..., None].swapaxes(axis, -1).squeeze(axis)
