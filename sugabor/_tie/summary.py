"""The correction that a tie gives for the stack, and the messages that report it."""

from dataclasses import dataclass

from sugabor._tie.nearest import Nearest
from sugabor._tie.tie import FRACTION_TO_BEAT, Tie

POLARITY = "a rise in impedance is a positive sample (SEG normal polarity)"


@dataclass(frozen=True)
class Tied:
    """A tie, where on the stack it was made, and what is done with it."""

    tie: Tie
    traces: Nearest  # those that were compared with the well
    key: tuple[str, ...]  # the header words by which they were found
    corrected: tuple[str, ...]  # what is taken out of the stack: "phase", "shift", both or neither

    @property
    def correction(self) -> tuple[float, float]:
        """The rotation in degrees, and the shift in seconds, that are applied."""
        found = self.tie.found
        phase = -found.phase if "phase" in self.corrected else 0.0
        shift = -found.shift if "shift" in self.corrected else 0.0
        return phase, shift


def alignment_text(tie: Tie) -> str:
    """The phase, shift and drift of a tie that is resolved, in words."""
    found = tie.found
    return (
        f"phase {found.phase:.0f} +/- {tie.phase_error:.0f} degrees,"
        f" shift {1000 * found.shift:+.1f} +/- {1000 * tie.shift_error:.1f} ms,"
        f" drift {1000 * found.drift:+.1f} ms/s"
    )


def why_unresolved(tie: Tie) -> str:
    """The cause, and the parameters that may settle it."""
    if tie.found.correlation > tie.threshold:
        return (
            f"the best shift is the largest that was tried, {1000 * tie.found.shift:+.0f} ms;"
            " raise maxshift=, or correct the log's time"
        )
    return (
        f"{1 - FRACTION_TO_BEAT:.0%} of wrong wells would reach {tie.threshold:.2f} or more;"
        " check at= and the log's time, or try a longer gate"
    )


def summary(tied: Tied) -> str:
    """The line that suwelltie always prints. It names the polarity convention."""
    tie = tied.tie
    top, base = tie.gate
    head = (
        f"{tie.well.path}: correlation {tie.found.correlation:.2f} from {top:.3f} to {base:.3f} s"
    )
    if not tie.resolved:
        return f"{head}, unresolved; {POLARITY}"
    corrected = " and ".join(tied.corrected) or "nothing"
    return (
        f"{head} (wrong wells reach {tie.threshold:.2f}); {alignment_text(tie)};"
        f" corrected {corrected}; {POLARITY}"
    )
