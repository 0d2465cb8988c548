"""The parameters that the three filters share."""

from dataclasses import dataclass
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

TIME = Number(-40, 10_000)
FREQUENCY = Number(0, 1e9)
LOW_CUT = "The most that a band under the recording's low cut is raised"
AUTO = ("auto",)
SETS = Number(1, 64, whole=True)


# A saved model was designed already, so these parameters have nothing left to act on.
SOLVING = ("when solving, not with modelin=", lambda options: options.solves)


@dataclass(frozen=True)
class WindowOptions(Options):
    twin: float = param(
        0.2,
        Number(1e-9, 100),
        "Window half-width, at most a quarter of the trace. Unless it is given, the presets and the"
        " fits size it to the data's band",
        "s",
    )
    timescale: float = param(
        1.0,
        Number(1e-6, 1e3),
        "Factor on twin=, tsmo= and other lengths in time, and divisor of fsmo=: 1 suits seismic"
        " data, and 0.02 a 3 kHz profile",
        shown="1; from the band with a preset",
    )
    ninc: int = param(2, SETS, "Sets of overlapped windows")
    window: str = param("lamoureux", Choice("lamoureux", "gaussian"), "Window shape")
    slope: float = param(
        3.0,
        Number(1, 20),
        "Lamoureux exponent; higher is steeper",
        needs=("to window=lamoureux", lambda options: options.window == "lamoureux"),
    )
    power: float = param(0.5, Number(0, 1), "Analysis exponent p; synthesis takes 1-p")
    extend: float = param(1.25, Number(1, 64), "FFT length over window length, at least")
    pad: float = param(
        0.5,
        Number(0, 10),
        "Padding at each end as a fraction of the window; 0.5 is complete",
        needs=(
            "with ninc=2 or more: one set of windows is complete without it",
            lambda options: options.ninc > 1,
        ),
    )


@dataclass(frozen=True)
class SmootherOptions(Options):
    spectrum: str = param(
        "fourier", Choice("fourier", "burg"), "Spectrum used for the design", needs=SOLVING
    )
    order: int = param(
        10,
        Number(1, 100, whole=True),
        "Burg coefficients",
        needs=(
            "to spectrum=burg when solving",
            lambda options: options.spectrum == "burg" and SOLVING[1](options),
        ),
    )
    corridor: float = param(
        10.0,
        Number(0.1, 10_000),
        "Width of the hyperbolic corridor, at least",
        "Hz-s",
        needs=SOLVING,
    )
    tsmo: float = param(1.5, Number(0, 10_000), "Smoother length in time", "s")
    fsmo: float = param(10.0, FREQUENCY, "Smoother length in frequency", "Hz")
    passes: int = param(
        1, Number(1, 10, whole=True), "Boxcar passes in both directions", needs=SOLVING
    )
    average: str = param("mean", Choice("mean", "median"), "What the boxcar takes", needs=SOLVING)

    def require_fourier(self, user: str) -> None:
        if self.spectrum != "fourier":
            raise UsageError(
                f"{user} rests on the statistics of Fourier spectra; drop spectrum=burg"
            )


_WITH_BAND = ("with f=f1,f2,f3,f4", lambda options: options.corners)


@dataclass(frozen=True)
class OperatorOptions(WellOptions):
    tmin: float | None = param(
        None,
        TIME,
        "Start of the design gate; the estimate is held constant before it",
        "s",
        shown="first break",
        needs=SOLVING,
    )
    tmax: float | None = param(
        None,
        TIME,
        "End of the design gate; likewise after it",
        "s",
        shown="last live sample",
        needs=SOLVING,
    )
    screen: int = param(
        1,
        Number(0, 1, whole=True),
        "1 keeps spikes, bursts, hum, bias, stuck runs and other damage out of the estimates",
    )
    breaks: str = param(
        "keep",
        Choice("keep", "skip"),
        "skip leaves first breaks out of the design, as far as they stand above what follows",
        needs=SOLVING,
    )
    stab: float = param(
        1e-4, Number(0, 1), "Stability factor, as a fraction of the largest magnitude"
    )
    phase: str = param("minimum", Choice("minimum", "zero"), "Phase of the operator")
    fref: float | None = param(
        None,
        Number(0.001, 1e9),
        "Frequency whose arrival times the output has: 12000 for a sonic log's, or the dominant"
        " one to leave events in place",
        "Hz",
        shown="e / (pi dt)",
        needs=("to phase=minimum", lambda options: options.phase == "minimum"),
    )
    twater: float | str = param(
        0.0,
        Either(Either(Number(0, 100), Named(auto="auto")), HeaderWord()),
        "Two-way time of the sea floor, where the design and attenuation begin; or a header word"
        " that holds it in ms; or auto, which takes swdep and gwdep, else picks it",
        "s",
    )
    reverb: str = param(
        "keep",
        Choice("keep", "remove"),
        "The water layer's reverberation, where the data show one with a period of 0.05 to 0.45 s",
        needs=SOLVING,
    )
    noise: str = param(
        "model",
        Choice("model", "coherence"),
        "What tells signal from noise: the estimate alone, or also what adjacent traces share",
        needs=SOLVING,
    )
    coherent: float = param(
        1.0,
        Number(0.01, 1),
        "The signal fraction from which a frequency is whitened in full. Less keeps a wider band,"
        " with more noise for the stack to take out",
        needs=(
            "when solving with noise=coherence",
            lambda options: options.noise == "coherence" and options.solves,
        ),
    )
    maxlow: float = param(200.0, Number(0, 200), LOW_CUT, "dB", shown="no limit")
    whiten: float = param(
        200.0,
        Number(0, 200),
        "A frequency this far under a window's strongest is no longer raised, but damped as noise",
        "dB",
        shown="no limit",
    )
    level: str = param(
        "estimate",
        Choice("estimate", "input", "even"),
        "Amplitude down the trace: as the estimate leaves it, as the input's, or evened out",
    )
    f: tuple[Any, ...] = param(
        (),
        Either(Named(none=(), auto=AUTO), ListOf(FREQUENCY, 4)),
        "Band-pass: the -80, -3, -3 and -80 dB points at 1 s, with a high cut that follows t*f ="
        " constant; or auto, the band at each time in which signal stands above noise",
        "Hz",
    )
    ftime: tuple[float, ...] = param(
        (),
        ListOf(TIME, 2),
        "Times outside which the band-pass is held constant",
        "s",
        shown="whole trace",
        needs=_WITH_BAND,
    )
    fphase: str = param(
        "zero", Choice("zero", "minimum"), "Phase of the band-pass", needs=_WITH_BAND
    )
    scale: str = param(
        "rms", Choice("rms", "none"), "Restore the input's rms, with one factor for each design"
    )
    blue: float = param(
        0.0,
        Number(-2, 2),
        "Color with no well: the reflectivity's amplitude rises as frequency to this power",
    )
    well: tuple[str, ...] = param(
        (), ListOf(Text()), "Color correction from LAS files, or SU or SEG-Y reflectivity traces"
    )
    color: str = param(
        "auto",
        Choice("auto", "gabor", "stationary", "varying"),
        "gabor: a complete log's smoothed spectrum; stationary: one quadratic in f; varying:"
        " quadratics interpolated in time across logs",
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
        """Of the fixed band-pass, if there is one."""
        return () if self.f == AUTO else self.f


def require_rising(name: str, values: tuple[float, ...]) -> None:
    if any(low >= high for low, high in zip(values, values[1:], strict=False)):
        raise UsageError(f"{name}={as_text(values)}: each value must be larger than the one before")


@dataclass(frozen=True)
class KernelOptions(WindowOptions, SmootherOptions, OperatorOptions):
    """Everything that the shared stages need."""

    @property
    def window_is_given(self) -> bool:
        return bool({"twin", "timescale"} & self.given)

    @property
    def solves(self) -> bool:
        """Whether the job makes its designs, and does not read them from a saved model."""
        return True
