"""A surface-consistent model: spectra by station, Q and fold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sugabor._kernel.arrays import Real
from sugabor._surface.model.solution import Solution, Term

_DECIBELS = 20 / np.log(10)
_MOST_COLUMNS, _MOST_POINTS = 2000, 250_000


def _signal_band(solution: Solution, range_db: float) -> slice:
    """The frequencies up to the last that is within `range_db` of the peak, and above the noise."""
    signal = solution.signal()
    strong = signal.mean(axis=0) > signal.mean(axis=0).max() - range_db / _DECIBELS
    if solution.noise is not None:
        strong = (signal > solution.noise).mean(axis=0) > 0.25
    return slice(0, max(3, int(np.flatnonzero(strong).max(initial=0)) + 1))


def _absent(axes: Axes, title: str) -> None:
    axes.set(title=title, xticks=[], yticks=[])
    axes.text(0.5, 0.5, "not in this model", ha="center", transform=axes.transAxes)


def _draw_spectra(axes: Axes, name: str, solution: Solution) -> None:
    term, title = solution.terms.get(name), f"{name.capitalize()} spectra"
    if term is None or term.spectrum is None:
        return _absent(axes, title)
    stride, band = -(-len(term.stations) // _MOST_COLUMNS), _signal_band(solution, 40)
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
    rows = [round(share * (len(solution.times) - 1)) for share in (0.2, 0.5, 0.8)]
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
    """NaN where there is no attenuation. The published methods give the slope against t * f."""
    if term.inverse_q is not None:
        inverse = (solution.inverse_q or 0) + term.inverse_q
    else:
        assert term.spectrum is not None
        band = _signal_band(solution, 20)
        decay = -np.pi * np.outer(np.maximum(solution.times, 0), solution.freqs[band])
        decay = decay - decay.mean(axis=0)
        decay = decay - decay.mean(axis=1, keepdims=True)
        lever = (decay / (np.sum(decay**2) + 1e-300)).astype(np.float32)
        mean = np.sum(solution.signal()[:, band] * lever)
        inverse = mean + np.einsum("stf,tf->s", term.spectrum[..., band], lever)
    return np.asarray(1 / np.where(inverse > 1e-3, inverse, np.nan))


def _draw_by_midpoint(axes: Axes, term: Term, values: Real, title: str, label: str) -> None:
    """A map if the midpoints cover an area, and otherwise a graph along the line."""
    stations, some = term.stations, slice(None, None, -(-len(values) // _MOST_POINTS))
    extent = np.linalg.svd(stations.position - stations.position.mean(axis=0), compute_uv=False)
    finite = values[np.isfinite(values)]
    axes.set(title=title)
    if not len(finite):
        axes.text(0.5, 0.5, "no attenuation found", ha="center", transform=axes.transAxes)
    elif len(values) > 2 and extent[1] > 0.05 * extent[0]:
        low, middle, high = np.percentile(finite, (1, 50, 99))
        low, high = min(low, 0.9 * middle), max(high, 1.1 * middle)
        size = float(np.clip(1e5 / len(values), 1, 60))
        x, y = stations.position[some].T
        dots = axes.scatter(x, y, size, values[some], marker="s", lw=0, vmin=low, vmax=high)
        axes.set(
            xlabel="Midpoint x (header unit)", ylabel="Midpoint y (header unit)", aspect="equal"
        )
        axes.figure.colorbar(dots, label=label)
    else:
        single = stations.keys.shape[1] == 1
        place = stations.keys[:, 0] if single else np.arange(len(values)) + 1.0
        axes.plot(place[some], values[some], ".")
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
    figure = Figure(figsize=(16, 9), layout="constrained")
    figure.suptitle(f"Surface-consistent model, method={solution.method}")
    (sources, receivers, mean), (q, fold, stations) = figure.subplots(2, 3)
    _draw_spectra(sources, "source", solution)
    _draw_spectra(receivers, "receiver", solution)
    _draw_mean(mean, solution)
    _draw_station_fold(stations, solution)
    if term := solution.terms.get("midpoint"):
        title = "Q" if solution.method == "lsq" else "Apparent Q (noise raises it)"
        _draw_by_midpoint(q, term, _midpoint_q(solution, term), title, "Q")
        _draw_by_midpoint(fold, term, 1.0 * term.stations.fold, "Midpoint fold", "Fold (traces)")
    else:
        _absent(q, "Q")
        _absent(fold, "Midpoint fold")
    return figure
