"""How a SEG-Y file stores its traces, beyond the layout that it shares with SU."""

from dataclasses import dataclass, field

from suflows._formats.segy.samples import DOUBLE, FORMATS, IBM, IEEE


@dataclass(frozen=True)
class Storage:
    """The format of a SEG-Y file's traces. Files that compare equal can be read as one input."""

    code: int  # of the samples' true format
    extra: int = 0  # bytes of further headers in each trace
    feet: bool = False
    revision: int = field(default=1, compare=False)
    front: bytes = field(default=b"", compare=False, repr=False)  # all before the first trace
    label: int = field(default=0, compare=False)  # bytes of a tape label, with which that begins
    trailer: bytes = field(default=b"", compare=False, repr=False)  # all after the last
    ns_words: tuple[int, ...] = field(default=(), compare=False)  # first traces', right or wrong
    fits: bool = field(default=False, compare=False)  # the size is known, and is of whole traces

    @property
    def integers(self) -> bool:
        return self.code not in (IBM, IEEE, DOUBLE)

    @property
    def written(self) -> int:
        """The format code of the output."""
        return self.code if self.code in (IBM, DOUBLE) else IEEE

    def size(self, ns: int, code: int | None = None) -> int:
        """Bytes per trace in the file."""
        return 240 + self.extra + ns * FORMATS[code or self.code][2]

    def kept(self, ns: int) -> int:
        """Bytes of a trace that its record keeps for the output.

        They are any further headers, and the stored samples if float32 may not give them back
        exactly.
        """
        return self.extra if self.written == IEEE else self.size(ns) - 240

    def __str__(self) -> str:
        extra = f", {self.extra // 240} further trace headers" if self.extra else ""
        return f"SEG-Y with {FORMATS[self.code][0]} samples{extra}{', in feet' * self.feet}"
