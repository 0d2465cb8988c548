"""The parameters that sugabor, suqfit and sugaborsc have in common.

Each is declared once, with its default, its range, its text for --help and its unit. The heading
under which --help shows it is in `sugabor/_commands/headings.py`.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from suflows._errors import UsageError
from suflows._parameters.declaration import (
    Choice,
    Either,
    HeaderWord,
    ListOf,
    Named,
    Number,
    Options,
    Text,
    as_text,
    param,
)
from sugabor._options.wells import WITH_WELL, WellOptions

TIME = Number(-40, 10_000)  # seconds; delrt can put the first sample before time zero
FREQUENCY = Number(0, 1e9)  # Hz
AUTO = ("auto",)  # the value of f=auto

# sugabor declares maxlow= and ninc= again, with other defaults but the same ranges and texts.
LOW_CUT = (
    "Largest boost of the frequencies under the recording's low cut. Lower it if the output has a"
    " low-frequency swell, and raise it to recover more of the low end"
)
SETS = Number(1, 64, whole=True)
WINDOW_SETS = (
    "Window increment factor: the windows are twin/ninc apart. Raise it if the output shows bands"
    " at regular times; the job then takes longer"
)

# A saved model was designed already, so these parameters have nothing left to act on.
SOLVING = ("when solving, not with modelin=", lambda options: options.solves)
SMOOTHING = (
    "to the smoothers, not to the presets' estimate or with modelin=",
    lambda options: options.solves and not options.fits_log_spectra,
)


@dataclass(frozen=True)
class WindowOptions(Options):
    """The windows of the Gabor transform."""

    twin: float = param(
        0.2,
        Number(1e-9, 100),
        "Half-width of the Gabor windows, at most a quarter of the trace. Lengthen it for a long"
        " wavelet or low frequencies, and shorten it to follow faster change with time. Unless it"
        " is given, the presets and the fits size it to the data's band",
        "s",
    )
    timescale: float = param(
        1.0,
        Number(1e-6, 1e3),
        "Scales the job to data of another band: multiplies twin=, tsmo= and the other lengths in"
        " time, and divides fsmo=. 1 suits seismic data, and 0.02 a 3 kHz sub-bottom profile",
        shown="1; from the band with a preset",
    )
    ninc: int = param(2, SETS, WINDOW_SETS)
    window: str = param(
        "lamoureux",
        Choice("lamoureux", "gaussian"),
        "Shape of the windows. Gaussian windows have longer tails, and so take longer",
    )
    slope: float = param(
        3.0,
        Number(1, 20),
        "Exponent of the Lamoureux window. A higher one gives a flatter top and steeper flanks",
        needs=("to window=lamoureux", lambda options: options.window == "lamoureux"),
    )
    power: float = param(
        0.5,
        Number(0, 1),
        "How the window is split: it is applied to this power before the FFT (analysis), and to 1"
        " minus this power after the inverse FFT (synthesis)",
    )
    extend: float = param(
        1.25,
        Number(1, 64),
        "Least length of the FFT, as a multiple of the window's full length. More leaves room for"
        " a long operator, which would otherwise wrap around",
    )
    pad: float = param(
        0.5,
        Number(0, 10),
        "Zeros added at each end of the trace, as a fraction of the window's full length. 0.5"
        " covers the ends completely. It matters only with ninc=2 or more",
        needs=(
            "with ninc=2 or more: one set of windows is complete without it",
            lambda options: options.ninc > 1,
        ),
    )


@dataclass(frozen=True)
class SmootherOptions(Options):
    """How the Gabor spectrum is smoothed."""

    spectrum: str = param(
        "fourier",
        Choice("fourier", "burg"),
        "Spectrum of each window that is smoothed: Fourier, or Burg's maximum-entropy spectrum."
        " The presets and the fits need fourier",
        needs=SOLVING,
    )
    order: int = param(
        10,
        Number(1, 100, whole=True),
        "Number of prediction coefficients for spectrum=burg. Fewer give a smoother spectrum",
        needs=(
            "to spectrum=burg when solving",
            lambda options: options.spectrum == "burg" and SOLVING[1](options),
        ),
    )
    corridor: float = param(
        10.0,
        Number(0.1, 10_000),
        "Least width of the corridors along time * frequency = constant, in which hyperbolic"
        " smoothing averages to find the attenuation. Wider gives a smoother estimate",
        "Hz-s",
        needs=SMOOTHING,
    )
    tsmo: float = param(
        1.5,
        Number(0, 10_000),
        "Length of the smoother in time; under a preset or a fit, it smooths what the model"
        " misses. A short one evens out amplitudes as AGC does, and a long one keeps weak zones"
        " weak",
        "s",
    )
    fsmo: float = param(
        10.0,
        FREQUENCY,
        "Length of the smoother in frequency. Shorten it, with a longer twin=, to remove ringing"
        " or a bubble; lengthen it to leave more of the reflectivity's spectrum. A preset or a"
        " fit has no such smoother. There it sets the spacing of the operator's frequencies, and"
        " has effect from 0.5/twin to 2/twin, which is 2.5 to 10 Hz for twin=0.2",
        "Hz",
    )
    passes: int = param(
        1,
        Number(1, 10, whole=True),
        "Number of times that the boxcar smoother is run, in time and in frequency",
        needs=SMOOTHING,
    )
    average: str = param(
        "mean",
        Choice("mean", "median"),
        "Whether the boxcar smoother takes a running mean or a running median",
        needs=SMOOTHING,
    )

    def require_fourier(self, user: str) -> None:
        """Refuse spectrum=burg on behalf of `user`, the method that is named in the message."""
        if self.spectrum != "fourier":
            raise UsageError(f"{user} works only with Fourier spectra; drop spectrum=burg")


_WITH_BAND = ("with f=f1,f2,f3,f4", lambda options: options.corners)


@dataclass(frozen=True)
class OperatorOptions(WellOptions):
    """The design gate, and the band, phase, level and color that the operator is to give."""

    tmin: float | None = param(
        None,
        TIME,
        "Start of the design gate. Earlier samples are filtered with the operator of this time."
        " Use it to keep a noisy shallow zone out of the design",
        "s",
        shown="first break; with a preset, first live sample",
        needs=SOLVING,
    )
    tmax: float | None = param(
        None,
        TIME,
        "End of the design gate. Later samples are filtered with the operator of this time. Use"
        " it to keep a noisy tail out of the design",
        "s",
        shown="last live sample",
        needs=SOLVING,
    )
    screen: int = param(
        1,
        Number(0, 1, whole=True),
        "1 keeps spikes, noise bursts, power-line hum, DC bias and stuck samples out of the"
        " design. Hum and bias are also subtracted from the output, and stuck samples are zeroed;"
        " spikes and bursts stay in it. 0 takes the data as they are",
    )
    breaks: str = param(
        "keep",
        Choice("keep", "skip"),
        "skip leaves the first breaks out of the design, as far as they are stronger than what"
        " follows",
        needs=SOLVING,
    )
    stab: float = param(
        1e-4,
        Number(0, 1),
        "Stability factor, like the prewhitening of spiking deconvolution: a fraction of the"
        " wavelet's largest amplitude, below which the gain stops growing. Raise it, as to 0.003,"
        " if the output is noisy; lower it if late times stay dull",
    )
    phase: str = param(
        "minimum",
        Choice("minimum", "zero"),
        "Phase of the operator. minimum suits raw data. zero changes the amplitude spectrum"
        " alone, and moves no event",
    )
    fref: float | None = param(
        None,
        Number(0.001, 1e9),
        "Reference frequency of the dispersion correction: events come out at their travel times"
        " for this frequency. Use 12000 to match a sonic log, or the dominant frequency to leave"
        " events in place. It needs phase=minimum",
        "Hz",
        shown="e / (pi dt)",
        needs=("to phase=minimum", lambda options: options.phase == "minimum"),
    )
    twater: float | str = param(
        0.0,
        Either(Either(Number(0, 100), Named(auto="auto")), HeaderWord()),
        "Two-way time of the sea floor, where the design gate and the attenuation begin. Give a"
        " time, or a header word that holds it in ms, or auto, which takes the depths in swdep and"
        " gwdep or else picks it from the data; auto is for a source and receivers near the"
        " surface",
        "s",
    )
    reverb: str = param(
        "keep",
        Choice("keep", "remove"),
        "remove takes out the water layer's reverberation with a Backus filter, where the data"
        " show one with a period of 0.05 to 0.45 s (40 to 340 m of water)",
        needs=SOLVING,
    )
    noise: str = param(
        "model",
        Choice("model", "coherence"),
        "How signal is told from noise. model goes by the estimated spectrum alone. coherence"
        " also takes for signal what adjacent traces have in common, so they must be in spatial"
        " order. It also changes a fit of Q to the presets' one, which a gain does not disturb",
        needs=SOLVING,
    )
    coherent: float = param(
        1.0,
        Number(0.01, 1),
        "With noise=coherence, the fraction of the power that must be signal for a frequency to"
        " be whitened in full: the measured fraction is divided by this, up to 1. Lower it to keep"
        " a wider band, with more noise for the stack to take out",
        needs=(
            "when solving with noise=coherence",
            lambda options: options.noise == "coherence" and options.solves,
        ),
    )
    maxlow: float = param(200.0, Number(0, 200), LOW_CUT, "dB", shown="no limit")
    whiten: float = param(
        200.0,
        Number(0, 200),
        "How far down the spectrum is whitened. A frequency further under the peak of its time"
        " window is damped as noise. The presets set it. Lower it if the output is noisy, and"
        " raise it if the output is dull",
        "dB",
        shown="no limit",
    )
    level: str = param(
        "estimate",
        Choice("estimate", "input", "even"),
        "Amplitude down the trace. estimate leaves it as the deconvolution does, input keeps the"
        " input's decay or gain, and even balances it in time",
    )
    f: tuple[Any, ...] = param(
        (),
        Either(Named(none=(), auto=AUTO), ListOf(FREQUENCY, 4)),
        "Band-pass of the output. f=f1,f2,f3,f4 gives the -80, -3, -3 and -80 dB points at a time"
        " of 1 s; the high cut falls as 1/time (see ftime=). f=auto, as the presets set, keeps at"
        " each time the band in which signal stands above noise",
        "Hz",
    )
    ftime: tuple[float, ...] = param(
        (),
        ListOf(TIME, 2),
        "Two times, before and after which the band-pass of f=f1,f2,f3,f4 stops changing."
        " ftime=1,1.001 makes it the same at all times",
        "s",
        shown="whole trace",
        needs=_WITH_BAND,
    )
    fphase: str = param(
        "zero",
        Choice("zero", "minimum"),
        "Phase of the band-pass of f=f1,f2,f3,f4",
        needs=_WITH_BAND,
    )
    scale: str = param(
        "rms",
        Choice("rms", "none"),
        "rms restores the input's rms amplitude, with one factor for each trace, for each"
        " ensemble with key=, or for the whole survey in sugaborsc. none leaves the level that the"
        " operator gives",
    )
    blue: float = param(
        0.0,
        Number(-2, 2),
        "Color of the output when there is no well: its amplitude spectrum rises as frequency to"
        " this power. 0 is white; try 0.5 if the output has fewer high frequencies than a"
        " synthetic",
    )
    well: tuple[str, ...] = param(
        (),
        ListOf(Text()),
        "Wells whose reflectivity spectrum the output is given, in place of a white one: LAS"
        " files, or traces of reflectivity in SU or SEG-Y",
    )
    color: str = param(
        "auto",
        Choice("auto", "gabor", "stationary", "varying"),
        "How the color is taken from well=. gabor: the smoothed Gabor spectrum, for logs that"
        " cover most of the trace. stationary: one quadratic in frequency. varying: quadratics"
        " that are interpolated in time. auto chooses by the times that the logs cover",
        needs=WITH_WELL,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tmin is not None and self.tmax is not None and self.tmin >= self.tmax:
            raise UsageError(f"tmin={self.tmin:g} must be less than tmax={self.tmax:g}")
        require_rising("f", self.corners)
        require_rising("ftime", self.ftime)
        if self.blue and self.well:
            raise UsageError("blue= and well= both give the reflectivity's color; drop one")

    @property
    def needs_well_time(self) -> bool:
        return self.color != "stationary"

    @property
    def corners(self) -> tuple[float, ...]:
        """The four frequencies of f=, in Hz. It is empty for f=none and f=auto."""
        return () if self.f == AUTO else self.f


def require_rising(name: str, values: tuple[float, ...]) -> None:
    """Refuse a list whose values do not increase."""
    if any(low >= high for low, high in pairwise(values)):
        raise UsageError(f"{name}={as_text(values)}: each value must be larger than the one before")


@dataclass(frozen=True)
class KernelOptions(WindowOptions, SmootherOptions, OperatorOptions):
    """All the parameters that the three filters have in common."""

    @property
    def window_is_given(self) -> bool:
        """Whether the user chose the window's length, so that it must not follow the band."""
        return bool({"twin", "timescale"} & self.given)

    @property
    def solves(self) -> bool:
        """Whether the job makes its designs, and does not read them from a saved model."""
        return True

    @property
    def fits_log_spectra(self) -> bool:
        """Whether the estimate is the presets', which has no smoother, even as a fall-back."""
        return False
