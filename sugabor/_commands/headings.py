"""What the commands' --help pages have in common: headings of parameters, and header words.

Every parameter of a command stands under exactly one heading. A command shows only the names that
it has, so sugabor, suqfit and sugaborsc use one table.
"""

WELL_HEADING = {"Reading a well": "welltime checkshots checkcols sonic density"}
STREAM_HEADINGS = {
    "Input and output": "infile outfile format dt tstart endian samples",
    "Running the job": "verbose threads tmpdir scheduler",
}
FILTER_HEADINGS = {
    "Kind of data": "preset",
    "Traces that share a design": "key nmix linekey departure",
    "Design gate and bad data": "tmin tmax breaks screen",
    "Signal and noise": "noise coherent stab",
    "Bandwidth of the output": "whiten f ftime fphase maxlow",
    "Phase": "phase zerophase fref",
    "Amplitude": "level scale",
    "Water layer": "twater reverb",
    "Resolution in time and frequency": "twin tsmo fsmo timescale",
    "Color of the reflectivity": "blue well color",
    **WELL_HEADING,
    "Smoothers of the published methods": "corridor passes average spectrum order",
    "Details of the Gabor transform": "ninc window slope power extend pad",
    **STREAM_HEADINGS,
}

TRACE_WORDS = {
    "ns, dt, delrt": "Number of samples, sample interval and time of the first sample",
    "trid": "Dead and auxiliary traces, and components",
}
SEA_FLOOR_WORDS = {
    "swdep, gwdep, scalel, offset": "Time of the sea floor, for twater=auto and reverb=remove",
}
# These are read by sugabor and suqfit.
GATHER_WORDS = {
    **TRACE_WORDS,
    "those in key=, linekey= and twater=": "See those parameters. Coordinates honor scalco",
    "fldr, ep, sx, sy, cdp": "Gathers, under a preset",
    "tracf": "Order of the channels in a gather, for noise=coherence",
    "fldr, tracf, ep, cdp, sx, sy, cdpx, cdpy, iline, xline": "Ends of 3D lines, for nmix=",
    **SEA_FLOOR_WORDS,
    "offset, nhs": "Whether the data look stacked, for a warning",
}
