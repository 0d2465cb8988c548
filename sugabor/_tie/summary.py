"""What a tie comes to for the stack, and the same in words."""

from dataclasses import dataclass

from sugabor._tie.nearest import Nearest
from sugabor._tie.tie import BEATEN, Tie

POLARITY = "a rise in impedance is a positive sample (SEG normal polarity)"


@dataclass(frozen=True)
class Tied:
    tie: Tie
    traces: Nearest  # those that were compared with the well
    key: tuple[str, ...]  # the header words by which they were found
    corrected: tuple[str, ...]  # what the output has lost: the phase, the shift, both or neither

    @property
    def correction(self) -> tuple[float, float]:
        """The rotation in degrees, and the shift in seconds, that are applied."""
        _, phase, shift, _ = self.tie.found
        return -phase * ("phase" in self.corrected), -shift * ("shift" in self.corrected)


def figures(tie: Tie) -> str:
    """The phase, shift and drift of a tie that is resolved."""
    _, phase, shift, drift = tie.found
    return (
        f"phase {phase:.0f} +/- {tie.phase_error:.0f} degrees,"
        f" shift {1000 * shift:+.1f} +/- {1000 * tie.shift_error:.1f} ms,"
        f" drift {1000 * drift:+.1f} ms/s"
    )


def why_unresolved(tie: Tie) -> str:
    if tie.found.correlation > tie.chance:
        return (
            f"the best shift is the largest that was tried, {1000 * tie.found.shift:+.0f} ms;"
            " raise maxshift=, or correct the log's time"
        )
    return (
        f"{1 - BEATEN:.0%} of wrong wells would reach {tie.chance:.2f} or more; check at= and the"
        " log's time, or try a longer gate"
    )


def summary(tied: Tied) -> str:
    """One line, which names the polarity convention."""
    tie = tied.tie
    corrected = tied.corrected
    top, base = tie.gate
    head = (
        f"{tie.well.path}: correlation {tie.found.correlation:.2f} from {top:.3f} to {base:.3f} s"
    )
    if not tie.resolved:
        return f"{head}, unresolved; {POLARITY}"
    done = f"corrected {' and '.join(corrected)}" if corrected else "corrected nothing"
    return f"{head} (wrong wells reach {tie.chance:.2f}); {figures(tie)}; {done}; {POLARITY}"
