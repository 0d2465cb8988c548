"""Draws the README's picture: the East Texas line, stacked after each of three flows.

Usage: field_picture.py FOLDER OUT.png

FOLDER holds east-texas.su, whose origin docs/methods.md gives. SU's sugain, supef and sufilter
must be on PATH. All three flows end in the same band-pass, and are stacked and drawn alike.
"""

import io
import sys
from pathlib import Path

import numpy as np
from field import FILTER, SUPEF, east_texas, filtered, has_su, present
from field_scores import balanced, cut, unit
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.signal import welch

# The title, the command and the color of each flow.
FLOWS = (
    ("No deconvolution", "none", "#444444"),
    ("Spiking deconvolution", SUPEF, "#d55e00"),
    ("Gabor deconvolution", "sugabor preset=land", "#0060c0"),
)
SHOWN = (0.7, 2.5)  # s
GATES = {"Shallow": (0.7, 1.4), "Deep": (1.8, 2.5)}  # s, of the spectra
CLIP = 2.8  # times the rms
CREDIT = "East Texas land line: Mousa and Al-Shuhail, CC BY 4.0."


def draw_stack(axes: Axes, stack: np.ndarray, dt: float) -> None:
    shown = cut(balanced(stack, dt), dt, SHOWN)
    axes.imshow(
        shown.T,
        aspect="auto",
        cmap="gray_r",
        clim=(-CLIP, CLIP),
        extent=(0.5, len(stack) + 0.5, SHOWN[1], SHOWN[0]),
        interpolation="bicubic",
    )
    axes.set_xlabel("Midpoint")


def spectrum(stack: np.ndarray, dt: float, gate: tuple[float, float]) -> tuple[np.ndarray, ...]:
    """Frequencies in Hz, and the traces' mean power in dB under its peak."""
    traces = unit(cut(balanced(stack, dt), dt, gate))
    freqs, power = welch(traces, 1 / dt, "hann", round(0.16 / dt), nfft=1024)
    decibels = 10 * np.log10(power.mean(axis=0))
    return freqs, decibels - decibels.max()


def picture(folder: Path) -> Figure:
    records, line = east_texas(folder)
    dt = records["dt"][0] / 1e6
    figure = Figure(figsize=(12, 6.2), layout="constrained")
    panels = figure.subplot_mosaic([[*range(len(FLOWS)), name] for name in GATES])
    for index, (title, command, color) in enumerate(FLOWS):
        stack = line.stack(filtered(command, records))
        axes = panels[index]
        draw_stack(axes, stack, dt)
        axes.set_title(title, color=color, weight="bold", fontsize=13, pad=20)
        if command != "none":
            axes.text(0.5, 1.01, command, ha="center", family="monospace", transform=axes.transAxes)
        axes.tick_params(labelleft=index == 0)
        for name, gate in GATES.items():
            panels[name].plot(*spectrum(stack, dt, gate), color=color, linewidth=2.2)
    panels[0].set_ylabel("Time (s)")
    for name, (top, base) in GATES.items():
        panels[name].set(xlim=(0, 80), ylim=(-30, 1), xlabel="Frequency (Hz)", ylabel="dB")
        panels[name].set_title(f"{name} spectra, {top} to {base} s")
        panels[name].grid(color="#dddddd")
    figure.supxlabel(f"{CREDIT} Each flow ends in {FILTER}, AGC, statics and NMO.", fontsize=10)
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 3 or not present(Path(sys.argv[1]), "east-texas.su") or not has_su():
        sys.exit(__doc__)
    drawn = io.BytesIO()
    picture(Path(sys.argv[1])).savefig(drawn, dpi=100)
    # A small palette makes the file a third of the size.
    small = Image.open(drawn).convert("RGB").quantize(48, Image.Quantize.MAXCOVERAGE)
    small.save(sys.argv[2], optimize=True)
