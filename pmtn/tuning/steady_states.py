"""Steady states, limit cycles and spectra. Passes are compared, so these numbers trade speed alone."""

# The horizon of a steady state has so many periods of the system, or decay times of its baths.
SETTLING_TIMES = 30
# Sites that are no hierarchy must be factorized with the system, which is done up to so many unknowns. Up to as many, a
# hierarchy is not reduced.
LARGEST_FACTORIZATION = 6000
# The linear equations are solved to this share of the precision, and err by up to this multiple of their residual.
FINER_SOLUTION = 5e-3
ERROR_OVER_RESIDUAL = 5.0
# The steady state is unique if a second start ends closer than this. Otherwise a longer implicit step is tried.
CLEAR_OF_THE_SHIFT = 1e-3
# If even the longest leaves it further away than this, the model is refused; in between it gets a warning.
LARGEST_AMBIGUITY = 1e-2
# The hierarchy also grows for a second start, with this weight times the root of the precision. More adds idle levels.
WEIGHT_OF_A_PROBE = 5.0
# A larger state is evolved in stretches, of which the horizon has so many.
STRETCHES = 40
# One extrapolation takes at most so many. More remove more slow modes, from worse conditioned equations.
MOST_STRETCHES = 20
MOST_EXTRAPOLATIONS = 14
# It ends early once a stretch moves the state by less than this share of the precision.
AT_REST = 1e-4

# Following a correlation in time is faster than a resolvent whose factors have more entries than this.
LARGEST_FACTORS = 5e6
# They have about this factor times this power of the state's size: 1.5 in a deep hierarchy, and 2 in a wide one.
FIRST_FILL = 2.0
FILL_POWER = 1.7
# A hierarchy is factorized while no level has more unknowns than this.
WIDEST_FACTORIZED_SPECTRUM = 400
# Otherwise it is solved up to so many states, beyond which it is better reduced, and unknowns.
MOST_RESOLVENT_STATES = 1500
LARGEST_RESOLVENT = 200_000
# For the sake of low frequencies, the horizon of a spectrum is up to so many times that of the steady state.
LONGEST_HORIZON = 30.0
# Under a periodic drive the first attempt has so many harmonics, or starts the correlation at so many phases.
FIRST_HARMONICS = 4
FIRST_PHASES = 8
# Runs to this tol find the window and the panels of a correlation.
PILOT_TOL = 1e-3
# The tail of a correlation is continued by up to so many exponentials.
MOST_TAIL_TERMS = 24
# A density of states is not refined beyond so many elements, since the next pass would take about ten minutes.
LARGEST_REFINED_RESOLVENT = 250_000
# The hierarchy of a resolvent grows first on so many frequencies, solved so roughly, and then on so many solutions.
FEW_FREQUENCIES = 7
ROUGH_SPECTRUM = 0.03
WATCHED_SOLUTIONS = 10
