"""Checks that the header words which a Python call names were supplied.

An array has no headers, so a word that was forgotten would read as zero in every trace.
"""

from suflows._errors import UsageError, notify
from suflows._formats.memory import Traces
from suflows._parameters.declaration import Options, declarations

# The parameters whose values may be header words.
_NAMING = ("key", "linekey", "skey", "rkey", "mkey", "okey", "twater")
_PAIRS = (("sx", "sy"), ("gx", "gy"), ("cdpx", "cdpy"))  # a straight line needs one of each
_PARTNER = dict(_PAIRS) | {y: x for x, y in _PAIRS}


def require_keys(options: Options, traces: Traces) -> None:
    """Refuse a parameter that names a header word which the traces lack.

    A default is left to the job, which works it out from other words or says what it lacks.
    """
    for name, default, _ in declarations(type(options)):
        value = getattr(options, name)
        if name not in _NAMING or name not in options.given or value in (default, "auto"):
            continue
        if not isinstance(value, tuple | str):  # twater= as a time
            continue
        words = value if isinstance(value, tuple) else (value,)
        for word in words:
            has_partner = _PARTNER.get(word) in words and traces.has(_PARTNER[word])
            if traces.has(word) or has_partner:
                continue
            if name == "key" and words == ("fldr",) and traces.bare:
                notify(
                    "the data have no headers, so key=fldr takes all traces for one shot; give"
                    " headers={'fldr': ...} for several, or say key='ns' for one"
                )
                continue
            raise UsageError(
                f"{name}= names {word}, which the data do not have; supply it, as in"
                f" headers={{'{word}': ...}}"
                + (", or say key='ns' for one ensemble" if name == "key" else "")
            )
