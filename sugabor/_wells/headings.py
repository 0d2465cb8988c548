"""What the heading of a column says: depth or time, from what datum, and in what unit.

Every text here is in capitals. An empty answer means that the text does not say.
"""

import re

# Each value has the pattern of the words that state it.
Vocabulary = dict[str, str]
WAYS = {"owt": r"OWT|\b(ONE|1) ?WAY|\b1WT|\bOW\b", "twt": r"TWT|\b(TWO|2) ?WAY|\b2WT|\bTW\b"}
TIME_UNITS = {"s": r"\b(S|SECS?|SECONDS?)\b", "ms": r"\b(MS|MSECS?|MILLISEC\w*)\b"}
DEPTH_UNITS = {"m": r"\b(M|METERS?|METRES?)\b", "ft": r"\b(F|FT|FEET|FOOT|FTUS|USFT)\b"}

NO_DATUM = ("", "vertical")  # the answers of `depth_kind` that do not say where depth is zero

_TIME = rf"{WAYS['owt']}|{WAYS['twt']}|TIME|^TT?\b|ZEIT|TEMPS|TIEMPO"
_MEASURED = r"\bM?MD|MEASURED|ALONG HOLE|\bAH(D|B)"
_VERTICAL = r"TVD|VERT|^Z\b|ELEV|SUB ?SEA"
_DEPTH = r"\bM?MD|\bAH(D|B)|TVD|DEPT|^Z\b|ELEV|SUB ?SEA|TIEFE|TEUFE|PROF"
_RIG = r"KB\b|(\b|TVD|MD|B)(RT|DF)\b|KELLY|ROTARY|(DRILL|RIG|DERRICK) FLOOR"
_SEA = r"(\b|TVD|MD|\bM|\bFT)SS\b|SSTVD|SUB ?SEA|MSL|SEA LEVEL|\b(SL|LAT)\b|ELEV"
_SEISMIC_DATUM = r"SRD|(\b|TVD)SD\b|DATUM"
_GROUND = r"(\b|TVD|MD)B?(GL|ML)\b|GROUND|SEA ?(BED|FLOOR)|MUD ?LINE"
# What is in units of depth or time, or speaks of them, and is not a level's depth or time.
_OTHER = (
    r"\bVEL|VELOC|\bV ?(INT|AVG?|RMS)|\bINT\b|INTERVAL|DELTA|DIFF|THICK|DRIFT|STATIC|CORRECTION"
    r"|SONIC|INTEGRATED|\bERR|UNCERT|OFFSET|WATER|\bDATE|ELAPSED|\bUS\b"
    r"|(SOURCE|SHOT|GUN) (DEPTH|ELEV)|DEPTH ?(2|TO) ?TIME"
)
_RATIO = r"\b(K?M|FT?|US|MS) ?/ ?(S|SEC|M|FT?)\b"
_UNCORRECTED = r"OBS|\bRAW|MEASURED|SLANT|BREAK|ARRIVAL|UNCORR|\bPICK\b|RECORDED|SOURCE"

# Words that belong with the next, and with the last, in a header that only blanks divide.
_LEADING = (
    r"MEASURED|TRUE|VERT\w*\.?|ONE|TWO|\S*WAY|TRAVEL|AVERAGE|AVG\.?|INTERVAL|INT\.?|RMS|CORRECTED"
    r"|OBSERVED|RAW|BELOW|FROM|IN|SEA"
)
_TRAILING = r"[(\[].*|SS|R?KB|RT|MSL|SRD|GL|PICKED|NAME|NO\.?|BELOW|FROM|IN|M|FT|S|MS|M?SEC"
_QUALIFIER = rf"{_LEADING}|{_TRAILING}|DEPTH|TIME|MD|TVD\w*|OWT|TWT|SUB|SUBSEA|SONIC|SOURCE|DELTA"


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", text).strip()


def stated(vocabulary: Vocabulary, *texts: str) -> str:
    """The value that these texts state. The first text that states exactly one decides."""
    for text in texts:
        found = [value for value, words in vocabulary.items() if re.search(words, _words(text))]
        if len(found) == 1:
            return found[0]
    return ""


def quantity(text: str) -> str:
    """What a heading names: "depth", "time", or neither."""
    if re.search(_OTHER, _words(text)) or re.search(_RATIO, text):
        return ""
    if re.search(_TIME, _words(text)):
        return "time"
    return "depth" if re.search(_DEPTH, _words(text)) else ""


def depth_kind(text: str) -> str:
    """The kind of depth that a heading names.

    "md" and "tvd" are measured and vertical depth below the rig, and "tvdss" is vertical depth
    below sea level. "other" has another datum, and "vertical" names none.
    """
    words = _words(text)
    is_measured = re.search(_MEASURED, words) and not re.search(_VERTICAL, words)
    if re.search(_RIG, words):
        return "tvd" if re.search(_VERTICAL, words) else "md"
    if re.search(_SEA, words):
        return "other" if is_measured else "tvdss"
    if re.search(f"{_SEISMIC_DATUM}|{_GROUND}", words):
        return "other"
    if is_measured:
        return "md"
    return "vertical" if re.search(r"TVD|VERT", words) else ""


def time_rank(text: str) -> int:
    """How surely a time is vertical and from the seismic datum. Negative if it says it is not.

    Of several columns of time, only those of the highest rank are tried.
    """
    words = _words(text)
    if re.search(f"{_SEISMIC_DATUM}|{_SEA}", words):
        return 3
    if re.search(f"{_UNCORRECTED}|{_RIG}|{_GROUND}", words):
        return -1
    if stated(WAYS, text):
        return 2
    return 1 if re.search("CORR|VERT", words) else 0


def clauses_on(wanted: str, title: str) -> str:
    """What a title says of all depths, or of all times, as `wanted`.

    A clause with a number, such as "water depth 120 m", is about one value and is left out.
    """
    clauses = [clause.strip() for clause in re.split(r"[\n,;]", title)]
    general = [clause for clause in clauses if not re.search(r"\d", clause)]
    about = _DEPTH.replace("|ELEV", "") if wanted == "depth" else _TIME
    return " ".join(
        clause
        for clause in general
        if re.search(about, _words(clause)) and not re.search("WATER|TOTAL", clause)
    )


def phrases(line: str) -> list[str]:
    """Divide a header at blanks, keeping a heading such as TWO WAY TIME (MS) whole."""
    found: list[str] = []
    is_open = False
    for word in re.findall(r'"[^"]*"|\([^)]*\)|\[[^]]*]|\S+', line):
        if found and (is_open or re.fullmatch(_TRAILING, word)):
            found[-1] += f" {word}"
        else:
            found.append(word)
        is_open = bool(re.fullmatch(_LEADING, word))
    return found


def can_join(upper: str, lower: str) -> bool:
    """Whether two cells, one above the other, may be one heading."""
    if not quantity(lower):
        return not upper.endswith(":")
    # Above a whole heading stands either a qualifier, or a title.
    is_qualifier = all(re.fullmatch(_QUALIFIER, word) for word in _words(upper).split())
    return is_qualifier and quantity(upper) in ("", quantity(lower))


def is_remark(heading: str) -> bool:
    return bool(re.search(r"REMARK|COMMENT|NOTE|FORMATION|MARKER", heading))
