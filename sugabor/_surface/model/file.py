"""The model file: a versioned .npz of plain arrays. docs/models.md describes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._errors import DataError, explained
from suflows._formats.header import COORDINATES, word_place
from sugabor._kernel.design import Agreement
from sugabor._surface.accumulator.stations import Stations, labels
from sugabor._surface.model.limits import check_values
from sugabor._surface.model.solution import MeanSpectrum, Solution, SurfaceModel, Term
from sugabor._surface.model.water import WaterLayer
from sugabor._surface.options import METHODS, TERMS

FORMAT, VERSION = "suflows surface-consistent model", 5
Length = int | tuple[int, ...] | None  # of an axis: one, a choice, or any but zero

_LSQ_PARTS = {
    "source": ("spectrum", "noise"),
    "receiver": ("spectrum", "noise"),
    "midpoint": ("inverse_q",),
    "offset": ("spectrum", "noise", "inverse_q", "damping"),
}
_VERSION_4_PARTS = {
    "source": ("spectrum",),
    "receiver": ("spectrum",),
    "midpoint": ("inverse_q",),
    "offset": ("spectrum", "damping"),
}
# What version 2 may add to a term's stations, by shape. The default stands for an absent array.
_OPTIONAL: dict[str, tuple[Length, ...]] = {
    "reach": (),
    "scale": (2,),
    "grid": (3, (1, 2)),
    "step": (),
}
_NESTED = ("terms", "agreement", "mean", "water")


def _lines(parameters: Mapping[str, str]) -> NDArray[np.str_]:
    return np.array([f"{name}={text}" for name, text in parameters.items()], str)


def write_model(model: SurfaceModel, path: str) -> None:
    solution = model.solution
    arrays: dict[str, Any] = {"format": FORMAT, "version": 1}
    arrays |= {"ns": model.ns, "dt": model.dt, "factor": model.factor}
    arrays["settings"] = _lines(model.settings)
    arrays |= {name: value for name, value in vars(solution).items() if name not in _NESTED}
    arrays["terms"] = np.array(list(solution.terms), str)
    for name, term in solution.terms.items():
        parts = {
            part: getattr(term, part) for part in ("spectrum", "inverse_q", "noise", "damping")
        }
        for part in ("words", "keys", "fold", "position", "width"):
            parts[part] = getattr(term.stations, part)
        optional = {part: getattr(term.stations, part) for part in _OPTIONAL}
        if optional := {part: value for part, value in optional.items() if np.any(value)}:
            arrays["version"] = 2  # only then, so that older releases read all that they can
        arrays |= {f"{name}_{part}": value for part, value in (parts | optional).items()}
    if model.remembered:
        arrays |= {"version": 3, "remembered": _lines(model.remembered)}
    if solution.agreement:
        arrays |= {f"coherence_{part}": own for part, own in solution.agreement._asdict().items()}
        arrays["version"] = 3
    if solution.mean:
        arrays |= {f"mean_{part}": values for part, values in solution.mean._asdict().items()}
        arrays["version"] = 4
    if solution.water:
        arrays |= {f"water_{part}": values for part, values in solution.water._asdict().items()}
        arrays["version"] = 5
    with open(path, "wb") as file:
        np.savez(file, **{name: value for name, value in arrays.items() if value is not None})


class _Arrays:
    """Hands out arrays of the expected kind and shape, or raises ValueError."""

    def __init__(self, archive: Mapping[str, NDArray[Any]]) -> None:
        self._archive = archive

    def get(self, name: str, kinds: str, *shape: Length) -> Any:
        if name not in self._archive:
            raise ValueError(f"{name} is missing")
        array = self._archive[name]
        fits = array.ndim == len(shape) and all(
            length > 0 if wanted is None else length in np.atleast_1d(wanted)
            for length, wanted in zip(array.shape, shape, strict=True)
        )
        if array.dtype.kind not in kinds or not fits:
            raise ValueError(f"{name} has the wrong type or shape")
        if array.dtype.kind == "f":
            check_values(name, array)
        return array if shape else array.item()

    def optional(self, term: str, shapes: Mapping[str, tuple[Length, ...]]) -> dict[str, Any]:
        """Those of a term's float arrays that the file has."""
        return {
            part: self.get(f"{term}_{part}", "f", *shape)
            for part, shape in shapes.items()
            if f"{term}_{part}" in self._archive
        }

    def parameters(self, name: str) -> dict[str, str]:
        return dict(line.split("=", 1) for line in self.get(name, "U", None).tolist())

    def agreement(self, times: int, freqs: int) -> Agreement | None:
        if not any(f"coherence_{part}" in self._archive for part in Agreement._fields):
            return None
        widths = zip(Agreement._fields, (freqs, 1, 1), strict=True)
        found = Agreement(*(self.get(f"coherence_{part}", "f", times, n) for part, n in widths))
        if found.error.min() < 0 or np.abs(found.trust - 0.5).max() > 0.501:
            raise ValueError("its coherence is impossible")
        return found

    def mean(self, times: int, freqs: int) -> MeanSpectrum:
        found = MeanSpectrum(
            self.get("mean_residual", "f", times, freqs),
            self.get("mean_amplitude", "f", times, freqs),
            self.get("mean_traces", "f", times),
            self.get("mean_water", "f"),
        )
        if not found.traces.any():
            raise ValueError("mean_traces is impossible")
        return found

    def water(self) -> WaterLayer:
        sources = len(self.get("source_fold", "i", None))
        places = self.get("water_places", "f", sources, None)
        times = self.get("water_times", "f", sources, None)
        found = WaterLayer(
            self.get("water_floor", "f", sources),
            self.get("water_strength", "f", sources),
            places,
            times,
            self.get("water_periods", "f", sources, places.shape[1], times.shape[1]),
        )
        falling = any((np.diff(axis) < 0).any() for axis in (places, times))
        if falling or found.periods.min() < 0 or np.abs(found.strength - 0.5).max() > 0.5:
            raise ValueError("its reverberation is impossible")
        return found

    def rising(self, name: str) -> Any:
        axis = self.get(name, "f", None)
        if (np.diff(axis) <= 0).any():
            raise ValueError(f"{name} do not rise")
        return axis

    def positive(self, name: str) -> float:
        if (value := float(self.get(name, "f"))) <= 0:
            raise ValueError(f"{name} is not positive")
        return value


def _term(arrays: _Arrays, name: str, parts: tuple[str, ...], times: int, freqs: int) -> Term:
    words = tuple(arrays.get(f"{name}_words", "U", None).tolist())
    naming = arrays.optional(name, _OPTIONAL) | {"width": arrays.get(f"{name}_width", "f")}
    columns = naming["grid"].shape[1] if "grid" in naming else 1 if "step" in naming else len(words)
    keys = arrays.get(f"{name}_keys", "f", None, columns)
    derived = "grid" in naming or "step" in naming
    if (derived and words != COORDINATES) or ("scale" in naming and not derived and columns != 2):
        raise ValueError(f"the geometry of the {name} term is impossible")
    order, count = labels(keys), len(keys)
    if not all(map(word_place, words)) or (order[1:] <= order[:-1]).any():
        raise ValueError(f"the keys of the {name} term are unknown or out of order")
    fold, position = (
        arrays.get(f"{name}_fold", "i", count),
        arrays.get(f"{name}_position", "f", count, 2),
    )
    shapes: dict[str, tuple[Length, ...]] = {
        "spectrum": (count, (1, times), freqs),
        "inverse_q": (count,),
        "noise": (count, 1, freqs),
        "damping": (count, times, freqs),
    }
    return Term(
        Stations(words, keys=keys, fold=fold, position=position, **naming),
        **{part: arrays.get(f"{name}_{part}", "f", *shapes[part]) for part in parts},
    )


def _model(archive: Mapping[str, NDArray[Any]]) -> SurfaceModel:
    arrays = _Arrays(archive)
    times, freqs, method = arrays.rising("times"), arrays.rising("freqs"), arrays.get("method", "U")
    if method not in METHODS:
        raise ValueError(f"its method, {method}, is unknown")
    shape, lsq = (len(times), len(freqs)), method == "lsq"
    present = arrays.get("terms", "U", tuple(range(len(TERMS) + 1))).tolist()
    version = arrays.get("version", "i")
    has_mean = version == 4 or any(f"mean_{part}" in archive for part in MeanSpectrum._fields)
    mean = arrays.mean(*shape) if lsq and has_mean else None
    if version == 5 and "source" not in present:
        raise ValueError("it has a water layer but no sources")
    parts = _VERSION_4_PARTS if mean else _LSQ_PARTS if lsq else dict.fromkeys(TERMS, ("spectrum",))
    solution = Solution(
        method,
        times,
        freqs,
        arrays.positive("unit"),
        arrays.get("wavelet", "f", (1, len(times)), len(freqs)),
        arrays.get("attenuation", "f", *shape),
        {name: _term(arrays, name, parts[name], *shape) for name in present},
        arrays.get("noise", "f", *shape) if lsq else None,
        arrays.get("inverse_q", "f") if lsq else None,
        arrays.agreement(*shape) if lsq else None,
        mean,
        arrays.water() if version == 5 else None,
    )
    remembered = arrays.parameters("remembered") if "remembered" in archive else {}
    ns, dt, factor = arrays.get("ns", "i"), arrays.positive("dt"), arrays.positive("factor")
    return SurfaceModel(solution, ns, dt, factor, arrays.parameters("settings"), remembered)


def read_model(path: str) -> SurfaceModel:
    with explained(f"read {path}"), open(path, "rb") as file:
        foreign = DataError(f"{path} is not a model; sugaborsc modelout= writes one")
        if file.read(2) != b"PK":
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                if "format" not in archive or str(archive["format"]) != FORMAT:
                    raise foreign
                version = _Arrays(archive).get("version", "i")
                if version > VERSION:
                    raise DataError(
                        f"{path} has format version {version}, newer than this release reads"
                        f" ({VERSION}); upgrade suflows"
                    )
                return _model(archive)
        except DataError:
            raise
        except Exception as error:  # zipfile and numpy raise many kinds on damaged bytes
            raise DataError(f"{path} is damaged ({error}); copy it again, or solve again") from None
