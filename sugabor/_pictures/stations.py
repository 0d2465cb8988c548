"""The picture of a surface-consistent model: spectra by station, Q and fold."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sugabor._kernel.arrays import Real
from sugabor._surface.model.solution import Solution, Term

_DECIBELS = 20 / np.log(10)  # for one unit of log amplitude
_MOST_COLUMNS = 2000  # stations whose spectra are drawn
_MOST_POINTS = 250_000  # midpoints that are drawn
_SPECTRA_RANGE_DB = 40  # below the peak: the band in which the stations' spectra are shown
_Q_RANGE_DB = 20  # likewise, the band in which an apparent Q is measured
_ABOVE_NOISE = 0.25  # the fraction of the times at which a frequency's signal must exceed the noise
_SHOWN_TIMES = (0.2, 0.5, 0.8)  # of the mean spectra, as fractions of the trace
_LARGEST_Q = 1000  # a larger one is shown as no attenuation
_LEAST_WIDTH = 0.05  # of the midpoints' extent across over that along, for them to need a map


def _signal_band(solution: Solution, range_db: float) -> slice:
    """The frequencies up to the last that has signal.

    That is signal above the noise, or in a model without noise, within `range_db` of the peak.
    """
    signal = solution.signal()
    strong = signal.mean(axis=0) > signal.mean(axis=0).max() - range_db / _DECIBELS
    if solution.noise is not None:
        strong = (signal > solution.noise).mean(axis=0) > _ABOVE_NOISE
    return slice(0, max(3, int(np.flatnonzero(strong).max(initial=0)) + 1))


def _absent(axes: Axes, title: str) -> None:
    axes.set(title=title, xticks=[], yticks=[])
    axes.text(0.5, 0.5, "not in this model", ha="center", transform=axes.transAxes)


def _draw_spectra(axes: Axes, name: str, solution: Solution) -> None:
    """The spectrum of each source or each receiver, averaged over time."""
    term = solution.terms.get(name)
    title = f"{name.capitalize()} spectra"
    if term is None or term.spectrum is None:
        return _absent(axes, title)
    stride = ceil(len(term.stations) / _MOST_COLUMNS)
    band = _signal_band(solution, _SPECTRA_RANGE_DB)
    values = _DECIBELS * term.spectrum[::stride, :, band].mean(axis=1)
    limit = max(1.0, float(np.percentile(np.abs(values), 99)))
    freqs = solution.freqs[band]
    edges = np.concatenate([freqs[:1], (freqs[1:] + freqs[:-1]) / 2, freqs[-1:]])
    columns = 0.5 + stride * np.arange(len(values) + 1)
    image = axes.pcolormesh(columns, edges, values.T, cmap="viridis", vmin=-limit, vmax=limit)
    order = ",".join(term.stations.words)
    axes.set(title=title, xlabel=f"Station number, in order of {order}", ylabel="Frequency (Hz)")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    axes.figure.colorbar(image, label="Amplitude relative to the survey's mean (dB)")


def _draw_mean(axes: Axes, solution: Solution) -> None:
    signal = _DECIBELS * solution.signal()
    rows = [round(fraction * (len(solution.times) - 1)) for fraction in _SHOWN_TIMES]
    for row in rows:
        label = f"Signal at {solution.times[row]:.3g} s"
        axes.plot(solution.freqs, signal[row] - signal[rows].max(), label=label)
    if solution.noise is not None:
        noise = _DECIBELS * solution.noise[rows[1]] - signal[rows].max()
        axes.plot(solution.freqs, noise, "k:", label=f"Noise at {solution.times[rows[1]]:.3g} s")
    axes.set(title="The survey's mean", xlim=(0, solution.freqs[-1]), ylim=(-80, 3))
    axes.set(xlabel="Frequency (Hz)", ylabel="Amplitude relative to peak (dB)")
    axes.grid(alpha=0.3)
    axes.legend()


def _midpoint_q(solution: Solution, term: Term) -> Real:
    """Q at each midpoint; NaN where there is no attenuation.

    The published methods hold spectra and no Q. For them, 1 / Q is the least-squares slope of log
    amplitude against -pi t f, once whatever depends on t alone or on f alone is taken out.
    """
    if term.inverse_q is not None:
        inverse = (solution.inverse_q or 0) + term.inverse_q
    else:
        assert term.spectrum is not None
        band = _signal_band(solution, _Q_RANGE_DB)
        decay = -np.pi * np.outer(np.maximum(solution.times, 0), solution.freqs[band])
        decay = decay - decay.mean(axis=0)
        decay = decay - decay.mean(axis=1, keepdims=True)
        weights = (decay / (np.sum(decay**2) + 1e-300)).astype(np.float32)
        mean = np.sum(solution.signal()[:, band] * weights)
        inverse = mean + np.einsum("stf,tf->s", term.spectrum[..., band], weights)
    return np.asarray(1 / np.where(inverse > 1 / _LARGEST_Q, inverse, np.nan))


def _draw_by_midpoint(axes: Axes, term: Term, values: Real, title: str, label: str) -> None:
    """A map if the midpoints cover an area, and otherwise a graph along the line."""
    stations = term.stations
    shown = slice(None, None, ceil(len(values) / _MOST_POINTS))
    extent = np.linalg.svd(stations.position - stations.position.mean(axis=0), compute_uv=False)
    finite = values[np.isfinite(values)]
    axes.set(title=title)
    if not len(finite):
        axes.text(0.5, 0.5, "no attenuation found", ha="center", transform=axes.transAxes)
    elif len(values) > 2 and extent[1] > _LEAST_WIDTH * extent[0]:
        low, middle, high = np.percentile(finite, (1, 50, 99))
        # The scale covers 10% each way at least, so that small changes look small.
        low = min(low, 0.9 * middle)
        high = max(high, 1.1 * middle)
        size = float(np.clip(1e5 / len(values), 1, 60))
        x, y = stations.position[shown].T
        dots = axes.scatter(x, y, size, values[shown], marker="s", lw=0, vmin=low, vmax=high)
        axes.set(
            xlabel="Midpoint x (header unit)", ylabel="Midpoint y (header unit)", aspect="equal"
        )
        axes.figure.colorbar(dots, label=label)
    else:
        single = stations.keys.shape[1] == 1
        place = stations.keys[:, 0] if single else np.arange(len(values)) + 1.0
        axes.plot(place[shown], values[shown], ".")
        name = stations.words[0] if len(stations.words) == 1 else "Midpoint number"
        axes.set(xlabel=name, ylabel=label)
        axes.set_ylim(0, 1.3 * float(np.percentile(finite, 98)))
        axes.grid(alpha=0.3)


def _draw_station_fold(axes: Axes, solution: Solution) -> None:
    title = "Fold of sources and receivers"
    terms = {
        name: solution.terms[name] for name in ("source", "receiver") if name in solution.terms
    }
    if not terms:
        return _absent(axes, title)
    for name, term in terms.items():
        count = len(term.stations)
        axes.plot(
            100 * (np.arange(count) + 0.5) / count,
            term.stations.fold,
            ".",
            label=f"{name} ({count:,})",
        )
    axes.set(title=title, xlabel="Place in the order of stations (%)", ylabel="Fold (traces)")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="center")


def model_figure(solution: Solution) -> Figure:
    """Six panels. One whose term the model lacks says so."""
    figure = Figure(figsize=(16, 9), layout="constrained")
    figure.suptitle(f"Surface-consistent model, method={solution.method}")
    (sources, receivers, mean), (q, fold, stations) = figure.subplots(2, 3)
    _draw_spectra(sources, "source", solution)
    _draw_spectra(receivers, "receiver", solution)
    _draw_mean(mean, solution)
    _draw_station_fold(stations, solution)
    term = solution.terms.get("midpoint")
    if term:
        title = "Q" if solution.method == "lsq" else "Apparent Q (noise raises it)"
        _draw_by_midpoint(q, term, _midpoint_q(solution, term), title, "Q")
        _draw_by_midpoint(fold, term, 1.0 * term.stations.fold, "Midpoint fold", "Fold (traces)")
    else:
        _absent(q, "Q")
        _absent(fold, "Midpoint fold")
    return figure
