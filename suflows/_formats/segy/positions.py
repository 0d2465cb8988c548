"""Where SEG-Y keeps the words that are read or written here, by the standard's count from 1."""


class Binary:
    """First bytes of the binary header's words, counted from the start of the text header."""

    DATA_TRACES = 3213  # in an ensemble
    AUXILIARY_TRACES = 3215  # in an ensemble
    DT = 3217  # microseconds
    NS = 3221
    FORMAT = 3225  # the code of the samples' format
    FOLD = 3227
    SORTING = 3229
    UNIT = 3255  # of length: 1 for meters, 2 for feet
    REVISION = 3501
    FIXED_LENGTH = 3503  # 1 if NS and DT hold for every trace
    EXTENDED_TEXTS = 3505  # how many extended text headers follow; -1 if that is not known

    # Revision 2 adds these.
    LONG_NS = 3269  # 4 bytes
    EXACT_DT = 3273  # microseconds, as an 8-byte float
    BYTE_ORDER = 3297  # the constant 0x01020304
    FURTHER_HEADERS = 3507  # the most 240-byte headers that follow a trace's first
    TRACES = 3513  # in the file
    FIRST_TRACE = 3521  # its offset in the file
    TRAILERS = 3529  # how many 3200-byte records follow the last trace


class Trace:
    """First bytes of a trace header's words, counted from the start of the trace."""

    TRID = 29
    NS = 115
    DT = 117  # microseconds
    TRWF = 169  # the weighting factor of integer samples

    # Revision 2 has these in the first further header.
    LONG_NS = 377  # 4 bytes
    EXACT_DT = 385  # microseconds, as an 8-byte float
    FURTHER_HEADERS = 397
