"""Counting statistics. Set by the audit's families `heat_*` and `charge_*`."""

# A cumulant that is below this share of its estimate in second order gets an absolute error instead of a relative one.
FAINT_CUMULANT = 0.1
# A run is refined for a weak signal by at most this factor.
WEAKEST_SIGNAL = 1e-7
# The steady noise of the heat feels the bath far from the transitions, and errs by the inverse of this times the state.
FINER_FOR_HEAT_RATES = 0.1
# The leak of a hierarchy falls with this power of a small steady noise, as it does for a small current.
POWER_OF_A_SMALL_NOISE = 1.5
# Reduced baths give the cumulants up to this order. Higher ones converge faster on the hierarchy.
HIGHEST_REDUCED_ORDER = 2

# A kink of a fit at t = 0 counts so many times more than its estimated effect.
WEIGHT_OF_A_KINK = 30.0
# A fit is compared with the derivatives of C(t) at so many times, on a linear and on a logarithmic scale.
COMPARED_TIMES = 24
# A tail of a spectrum counts as divergent unless its integral falls by this factor over six decades.
FALL_OF_A_TAIL = 1e-2
# Given exponents have a kink if its size is above this share of their terms. A function of time has one above the next.
KINK_OF_EXPONENTS = 1e-7
KINK_OF_A_FUNCTION = 1e-3

# A shifted correlation is fitted on its Laplace transform, damped by so many e-foldings over the run.
DAMPING_OF_A_SHIFT = 2.0
# It is sampled over so many lengths of the run.
WINDOW_OF_A_SHIFT = 7.0
# Beyond the system's frequencies, the transform is resolved to this share of the distance from them.
RESOLUTION_OF_A_SHIFT = 0.06
# Its points are this share of the resolution apart.
SPACING_OF_A_SHIFT = 0.7
# It is compared up to this multiple of the highest frequency, and at up to so many points near the system's.
REACH_OF_A_SHIFT = 300.0
MOST_POINTS_OF_A_SHIFT = 400
# The error in ln G is about this share of its bound.
ERROR_SHARE_OF_A_SHIFT = 0.3
MOST_SHIFTED_RATES = 40
# Ladders are left out while the error stays within this multiple of the fit's.
ERROR_OF_FEWER_LADDERS = 1.3

# Unless it is given, a distribution is resolved to this share of the range of its values, or to their spacing.
DEFAULT_RESOLUTION = 0.02
# The Fourier sum first repeats after so many times that range, and that is doubled up to so many times.
FIRST_PERIOD = 2.5
MOST_DOUBLINGS = 4
# The charge is first sought within so many standard deviations of its mean.
SPREAD_OF_THE_CHARGE = 6.0
