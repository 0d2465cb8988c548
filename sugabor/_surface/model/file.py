"""Writes and reads the model file, an .npz of plain arrays. docs/methods.md describes each array.

A model is written in the lowest format version that holds it, so that older releases read all that
they can:

    1  the survey's mean spectra, and the terms
    2  stations that were merged, or worked out from coordinates
    3  remembered parameters; the coherence of adjacent traces, which no solver here fills in
    4  the mean spectrum of the presets' solver
    5  the water layer

The names of the arrays are part of the format. They are spelled out here, so that they do not
depend on the names of any fields in the code.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._errors import DataError, explained
from suflows._formats.header import COORDINATES, word_place
from sugabor._kernel.design import Agreement
from sugabor._surface.accumulator.stations import Stations, labels
from sugabor._surface.model.checks import CheckedArrays, Length
from sugabor._surface.model.solution import MeanSpectrum, Solution, SurfaceModel, Term
from sugabor._surface.model.water import WaterLayer
from sugabor._surface.options import METHODS, TERMS

FORMAT = "suflows surface-consistent model"
VERSION = 5  # the newest that this release reads

# In the order of the fields of `Agreement`, `MeanSpectrum` and `WaterLayer`.
_COHERENCE_ARRAYS = ("coherence_share", "coherence_error", "coherence_trust")
_MEAN_ARRAYS = ("mean_residual", "mean_amplitude", "mean_traces", "mean_water")
_WATER_ARRAYS = ("water_floor", "water_strength", "water_places", "water_times", "water_periods")

# A term's arrays are named like source_keys. These are the suffixes of those that every term has,
_STATION_PARTS = ("words", "keys", "fold", "position", "width")
# of those that version 2 may add, with their shapes,
_GEOMETRY_PARTS: dict[str, tuple[Length, ...]] = {
    "reach": (),
    "scale": (2,),
    "grid": (3, (1, 2)),
    "step": (),
}
# and of those that a solver may fit.
_FITTED_PARTS = ("spectrum", "inverse_q", "noise", "damping")
_FITTED_BY_PUBLISHED_METHODS = dict.fromkeys(TERMS, ("spectrum",))
_FITTED_BY_LSQ = {
    "source": ("spectrum", "noise"),
    "receiver": ("spectrum", "noise"),
    "midpoint": ("inverse_q",),
    "offset": ("spectrum", "noise", "inverse_q", "damping"),
}
_FITTED_BY_PRESETS = {
    "source": ("spectrum",),
    "receiver": ("spectrum",),
    "midpoint": ("inverse_q",),
    "offset": ("spectrum", "damping"),
}

_ZIP_SIGNATURE = b"PK"  # the first bytes of every .npz
_ROUNDING = 0.001  # by which a stored weight may lie outside the range from 0 to 1


def _lines(parameters: Mapping[str, str]) -> NDArray[np.str_]:
    return np.array([f"{name}={text}" for name, text in parameters.items()], str)


def write_model(model: SurfaceModel, path: str) -> None:
    solution = model.solution
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": 1,
        "ns": model.ns,
        "dt": model.dt,
        "factor": model.factor,
        "settings": _lines(model.settings),
        "method": solution.method,
        "times": solution.times,
        "freqs": solution.freqs,
        "unit": solution.unit,
        "wavelet": solution.wavelet,
        "attenuation": solution.attenuation,
        "noise": solution.noise,
        "inverse_q": solution.inverse_q,
        "terms": np.array(list(solution.terms), str),
    }
    for name, term in solution.terms.items():
        for part in _FITTED_PARTS:
            arrays[f"{name}_{part}"] = getattr(term, part)
        for part in _STATION_PARTS:
            arrays[f"{name}_{part}"] = getattr(term.stations, part)
        for part in _GEOMETRY_PARTS:
            value = getattr(term.stations, part)
            if np.any(value):
                arrays[f"{name}_{part}"] = value
                arrays["version"] = 2
    if model.remembered:
        arrays["remembered"] = _lines(model.remembered)
        arrays["version"] = 3
    if solution.agreement:
        arrays.update(zip(_COHERENCE_ARRAYS, solution.agreement, strict=True))
        arrays["version"] = 3
    if solution.mean:
        arrays.update(zip(_MEAN_ARRAYS, solution.mean, strict=True))
        arrays["version"] = 4
    if solution.water:
        arrays.update(zip(_WATER_ARRAYS, solution.water, strict=True))
        arrays["version"] = 5
    with open(path, "wb") as file:
        np.savez(file, **{name: value for name, value in arrays.items() if value is not None})


def read_model(path: str) -> SurfaceModel:
    """Raises DataError if the file is no model, is damaged, or is of a newer format."""
    not_a_model = DataError(f"{path} is not a model; sugaborsc modelout= writes one")
    with explained(f"read {path}"), open(path, "rb") as file:
        if file.read(len(_ZIP_SIGNATURE)) != _ZIP_SIGNATURE:
            raise not_a_model
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                if "format" not in archive or str(archive["format"]) != FORMAT:
                    raise not_a_model
                arrays = CheckedArrays(archive)
                version = arrays.integers("version")
                if version > VERSION:
                    raise DataError(
                        f"{path} has format version {version}, newer than this release reads"
                        f" ({VERSION}); upgrade suflows"
                    )
                return _read_model(arrays, version)
        except DataError:
            raise
        except Exception as error:  # zipfile and numpy raise many kinds on damaged bytes
            raise DataError(f"{path} is damaged ({error}); copy it again, or solve again") from None


def _read_model(arrays: CheckedArrays, version: int) -> SurfaceModel:
    solution = _read_solution(arrays, version)
    return SurfaceModel(
        solution,
        ns=arrays.integers("ns"),
        dt=arrays.positive("dt"),
        factor=arrays.positive("factor"),
        settings=arrays.parameters("settings"),
        remembered=arrays.parameters("remembered") if "remembered" in arrays else {},
    )


def _read_solution(arrays: CheckedArrays, version: int) -> Solution:
    times = arrays.rising("times")
    freqs = arrays.rising("freqs")
    shape = (len(times), len(freqs))
    method = arrays.texts("method")
    if method not in METHODS:
        raise ValueError(f"its method, {method}, is unknown")
    any_number_of_terms = tuple(range(len(TERMS) + 1))
    names = arrays.texts("terms", any_number_of_terms).tolist()

    is_lsq = method == "lsq"
    has_mean = is_lsq and (version == 4 or any(name in arrays for name in _MEAN_ARRAYS))
    has_coherence = is_lsq and any(name in arrays for name in _COHERENCE_ARRAYS)
    has_water = version == 5
    mean = _read_mean(arrays, *shape) if has_mean else None
    if has_water and "source" not in names:
        raise ValueError("it has a water layer but no sources")
    fitted: Mapping[str, tuple[str, ...]] = _FITTED_BY_PUBLISHED_METHODS
    if is_lsq:
        fitted = _FITTED_BY_PRESETS if has_mean else _FITTED_BY_LSQ

    return Solution(
        method,
        times,
        freqs,
        unit=arrays.positive("unit"),
        wavelet=arrays.floats("wavelet", (1, len(times)), len(freqs)),
        attenuation=arrays.floats("attenuation", *shape),
        terms={name: _read_term(arrays, name, fitted[name], *shape) for name in names},
        noise=arrays.floats("noise", *shape) if is_lsq else None,
        inverse_q=arrays.floats("inverse_q") if is_lsq else None,
        agreement=_read_coherence(arrays, *shape) if has_coherence else None,
        mean=mean,
        water=_read_water(arrays) if has_water else None,
    )


def _read_stations(arrays: CheckedArrays, term: str) -> Stations:
    words = tuple(arrays.texts(f"{term}_words", None).tolist())
    geometry = {
        part: arrays.floats(f"{term}_{part}", *shape)
        for part, shape in _GEOMETRY_PARTS.items()
        if f"{term}_{part}" in arrays
    }
    width = arrays.floats(f"{term}_width")
    if "grid" in geometry:  # midpoint bins: one number along a line, or two in 3D
        columns = geometry["grid"].shape[1]
    elif "step" in geometry:  # the distance from source to receiver
        columns = 1
    else:
        columns = len(words)
    keys = arrays.floats(f"{term}_keys", None, columns)

    if "grid" in geometry or "step" in geometry:
        possible = words == COORDINATES
    else:
        possible = "scale" not in geometry or columns == 2  # it scales an x and a y
    if not possible:
        raise ValueError(f"the geometry of the {term} term is impossible")
    sortable = labels(keys)
    if not all(map(word_place, words)) or (sortable[1:] <= sortable[:-1]).any():
        raise ValueError(f"the keys of the {term} term are unknown or out of order")

    fold = arrays.integers(f"{term}_fold", len(keys))
    position = arrays.floats(f"{term}_position", len(keys), 2)
    return Stations(words, width=width, keys=keys, fold=fold, position=position, **geometry)


def _read_term(
    arrays: CheckedArrays, name: str, parts: tuple[str, ...], times: int, freqs: int
) -> Term:
    stations = _read_stations(arrays, name)
    count = len(stations)
    shapes: dict[str, tuple[Length, ...]] = {
        "spectrum": (count, (1, times), freqs),
        "inverse_q": (count,),
        "noise": (count, 1, freqs),
        "damping": (count, times, freqs),
    }
    fitted = {part: arrays.floats(f"{name}_{part}", *shapes[part]) for part in parts}
    return Term(stations, **fitted)


def _read_coherence(arrays: CheckedArrays, times: int, freqs: int) -> Agreement:
    signal_fraction = arrays.floats("coherence_share", times, freqs)
    error = arrays.floats("coherence_error", times, 1)
    weight = arrays.floats("coherence_trust", times, 1)
    if error.min() < 0 or weight.min() < -_ROUNDING or weight.max() > 1 + _ROUNDING:
        raise ValueError("its coherence is impossible")
    return Agreement(signal_fraction, error, weight)


def _read_mean(arrays: CheckedArrays, times: int, freqs: int) -> MeanSpectrum:
    mean = MeanSpectrum(
        residual=arrays.floats("mean_residual", times, freqs),
        amplitude=arrays.floats("mean_amplitude", times, freqs),
        traces=arrays.floats("mean_traces", times),
        water=arrays.floats("mean_water"),
    )
    if not mean.traces.any():
        raise ValueError("mean_traces is impossible")
    return mean


def _read_water(arrays: CheckedArrays) -> WaterLayer:
    sources = len(arrays.integers("source_fold", None))
    places = arrays.floats("water_places", sources, None)
    times = arrays.floats("water_times", sources, None)
    floor = arrays.floats("water_floor", sources)
    strength = arrays.floats("water_strength", sources)
    periods = arrays.floats("water_periods", sources, places.shape[1], times.shape[1])
    out_of_order = any((np.diff(axis) < 0).any() for axis in (places, times))
    if out_of_order or periods.min() < 0 or strength.min() < 0 or strength.max() > 1:
        raise ValueError("its reverberation is impossible")
    return WaterLayer(floor, strength, places, times, periods)
