"""The constants that more than one fit uses: suqfit's, the presets' and sugaborsc's."""

# The most that one step of a solver may change any coefficient, in log power. A longer step needs
# fewer passes from a poor start, but can overshoot into a wrong optimum, in which the noise has
# taken the signal's place.
LONGEST_STEP = 4.0
# The highest frequency of ground roll, in units of 1 / twin: 30 Hz with the default window. Higher
# catches faster roll, but also takes strong reflections for it.
ROLL_TOP = 6.0
# Added to the signal fraction and the noise fraction of every cell. Less lets their products
# underflow to subnormal numbers, which are very slow. More lets empty cells pull on the fit.
LEAST_FRACTION = 1e-9

Z = 1.96  # standard errors in half of a 95% interval
# The ratio q_high / q_low beyond which Q counts as unresolved. A wider limit reports a Q for more
# fits, but those say little.
WIDEST = 5.0
