"""Reads the layers file of qin= as a field of Q, and warns where it may not suit the traces.

The file does not record the key= or the twater= that it was made with. So it is checked against the
first traces of the input, for groups named by other header words and for times in milliseconds.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from suflows._errors import UsageError, notify
from suflows._formats.block import Block
from suflows._formats.components import PASSIVE, components_of
from suflows._formats.header import word_values
from sugabor._kernel.arrays import Real
from sugabor._known_q.field import QField
from sugabor._known_q.layers import Place, QLayer, read_usable_layers
from sugabor._options.sharing import SharingOptions

# A boundary later than this many times the traces' end was probably typed in milliseconds.
_TOO_LATE = 10.0
# If at least this fraction of the groups begin after time zero, the survey is taken for marine.
_MARINE_FRACTION = 0.5


def check_times(name: str, tq: tuple[float, ...], first: Block) -> None:
    """Warns if all the boundaries `tq` lie far below the input's `first` traces.

    `name` is the parameter or the file that gave them.
    """
    end = first.all_starts.max(initial=0) + first.layout.ns * first.layout.dt
    if tq and min(tq) > _TOO_LATE * end:
        notify(
            f"{name}: the first boundary, {min(tq):g} s, lies far under the traces' end at"
            f" {end:.4g} s, so only the top layer counts; times must be in seconds"
        )


def _component(first: Block) -> int:
    """The trid of the first live traces, or else of the first that are not marked dead."""
    components = first.tally.components or components_of(first.records).tolist()
    return max(set(components) - {PASSIVE}, default=PASSIVE)


def _far_from_groups(traces: Real, groups: Real) -> bool:
    """Whether the key= words of (traces, words) seem to be others than those of (groups, words).

    They do if they are all zero and outside the groups' range, or if every trace lies further
    outside that range than the range is wide.
    """
    outside = np.maximum(groups.min(axis=0) - traces, traces - groups.max(axis=0))
    unset = not traces.any() and (outside > 0).any()
    extent = np.linalg.norm(np.ptp(groups, axis=0))
    return bool(unset or (outside > extent).any(axis=1).all())


def _check_keys(path: str, places: Real, keys: tuple[str, ...], first: Block) -> None:
    """Checks key= against the places of the file's groups, (groups, words)."""
    if len(places) == 1:  # one group serves every trace, whatever its name
        return
    if places.shape[1] != max(len(keys), 1):
        raise UsageError(
            f"qin={path} names its groups by {places.shape[1]} header word(s), and key= has"
            f" {len(keys)}; give the key= that the file was made with"
        )
    if not keys:
        notify(f"without key=, the groups of {path} are taken for trace numbers")
    elif len(first) and _far_from_groups(word_values(first.records, keys), places):
        notify(
            f"by key={','.join(keys)}, the first traces lie far from the groups of {path}, and"
            " take the nearest one's Q; check that the file was made with that key="
        )


def _begins_at_sea_floor(
    path: str, groups: Mapping[Place, Sequence[QLayer]], options: SharingOptions
) -> bool:
    """Whether to take the top of each group's first layer for the sea floor. twater= overrides."""
    late = np.array([layers[0].t_top > 0 for layers in groups.values()])
    if not late.any() or options.twater or "twater" in options.given:
        return False
    marine = bool(late.mean() >= _MARINE_FRACTION)
    if marine:
        outcome = "which is taken for the sea floor; twater=0 continues the top layer to time zero"
    else:
        outcome = "and their top layer is continued up to it; at sea, give twater="
    notify(f"{late.sum()} of the {len(late)} groups of {path} begin after time zero, {outcome}")
    return marine


def field_from_file(path: str, options: SharingOptions, first: Block) -> QField:
    """The file's Q, for the component of the input's `first` traces."""
    groups = read_usable_layers(path, _component(first))
    _check_keys(path, np.array(list(groups)), options.key, first)
    field = QField.of(groups, options.key, _begins_at_sea_floor(path, groups, options))
    boundaries = {layer.t_top for layers in groups.values() for layer in layers[1:]}
    check_times(path, tuple(boundaries), first)
    return field
