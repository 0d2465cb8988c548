"""Turns q=, tq= and qin= into a field of Q, and says where they may not suit the traces."""

import numpy as np

from suflows._errors import UsageError, notify
from suflows._formats.block import Block
from suflows._formats.components import PASSIVE, components_of
from suflows._formats.header import word_values
from sugabor._known_q.field import QField
from sugabor._known_q.layers import read_usable_layers
from sugabor._options.sharing import SharingOptions

_MILLISECONDS = 10.0  # times the traces' end, past which a boundary was not meant in seconds


def check_times(name: str, tq: tuple[float, ...], first: Block) -> None:
    """`tq` are boundaries between layers, and `first` the input's first traces."""
    end = first.all_starts.max(initial=0) + first.layout.ns * first.layout.dt
    if tq and min(tq) > _MILLISECONDS * end:
        notify(
            f"{name}: the first boundary, {min(tq):g} s, lies far under the traces' end at"
            f" {end:.4g} s, so only the top layer counts; times must be in seconds"
        )


def _component(first: Block) -> int:
    """That of the first live traces, or else of the first that are not marked dead."""
    found = first.tally.components or components_of(first.records).tolist()
    return max(set(found) - {PASSIVE}, default=PASSIVE)


def field_from_file(path: str, options: SharingOptions, first: Block) -> QField:
    groups, keys = read_usable_layers(path, _component(first)), options.key
    points = np.array(list(groups))
    if len(groups) > 1 and points.shape[1] != max(len(keys), 1):
        raise UsageError(
            f"qin={path} names its groups by {points.shape[1]} header word(s), and key= has"
            f" {len(keys)}; give the key= that the file was made with"
        )
    if len(groups) > 1 and not keys:
        notify(f"without key=, the groups of {path} are taken for trace numbers")
    elif len(groups) > 1 and len(first):
        own, span = word_values(first.records, keys), np.ptp(points, axis=0)
        away = np.maximum(points.min(axis=0) - own, own - points.max(axis=0))
        unset = not own.any() and (away > 0).any()
        if unset or (away > np.linalg.norm(span)).any(axis=1).all():
            notify(
                f"by key={','.join(keys)}, the first traces lie far from the groups of {path}, and"
                " take the nearest one's Q; check that the file was made with that key="
            )
    tops = np.array([layers[0].t_top for layers in groups.values()])
    floor = False
    if (tops > 0).any() and not options.twater and "twater" not in options.given:
        floor = bool(np.mean(tops > 0) >= 0.5)
        notify(
            f"{(tops > 0).sum()} of the {len(tops)} groups of {path} begin after time zero, "
            + (
                "which is taken for the sea floor; twater=0 continues the top layer to time zero"
                if floor
                else "and their top layer is continued up to it; at sea, give twater="
            )
        )
    field = QField.of(groups, keys, floor)
    inner = {layer.t_top for layers in groups.values() for layer in layers[1:]}
    check_times(path, tuple(inner), first)
    return field
