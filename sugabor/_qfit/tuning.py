"""The tuned constants that suqfit's solver and sugaborsc's share."""

# In log power. A longer step needs fewer passes from a poor start, but can overshoot into a wrong
# optimum, in which the noise has taken the signal's place.
LONGEST_STEP = 4.0
# The highest frequency of ground roll, in units of 1 / twin. Higher catches faster roll, but also
# takes strong reflections for it.
ROLL_TOP = 6.0
# Added to the signal's and the noise's shares of a cell. Less lets products turn subnormal, which
# is very slow; more gives empty cells a pull.
LEAST_FRACTION = 1e-9


Z = 1.96  # standard errors in half of a 95% interval
# With signal and after time zero, for a Q. More never resolves a record of four half-widths.
FEWEST_WINDOWS = 3
# q_high over q_low, beyond which Q counts as unresolved. Wider reports more fits, that say less.
WIDEST = 5.0
