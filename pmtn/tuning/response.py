"""Response functions and optical spectra. Set by examples/benchmarks/optical_spectra.py and audit.py."""

# Up to so many combinations of the earlier delays are followed one by one.
MOST_BRANCHES = 4
# Pure dephasing is summed in closed form if it has at most so many paths through the elements of the state.
MOST_PATHS = 20_000
# A span of states may miss each of them by this share of the precision. So may the steps that move it.
SPAN_ERROR = 0.1
# The elements of a sparse hierarchy that an action makes are left out while their norm is below this share of it.
PRUNED_NORM = 0.3
# The levels of a stage grow for a mixture of the states at so many of the earlier delays, and at both ends.
PILOT_DELAYS = 8
# States move together in groups of at most so many, or so many entries. More would share more work, and fill the cache.
STATES_OF_A_GROUP = 16
ENTRIES_OF_A_GROUP = 1_000_000
# A rotating frame is used if it has at most so many levels. Each pair of them multiplies the work of an action.
MOST_LEVELS_OF_A_FRAME = 5

# A panel of times spans so many radians of the fastest expected motion.
RADIANS_OF_A_PANEL = 7.0
# That motion is the width of the exciton band, and so many times the size of the baths' fluctuations.
FLUCTUATIONS_IN_A_LINE = 2.0
# The most panels along a time axis, for one axis and for two.
MOST_PANELS = 2000, 80
# The end of the time axis and the polynomials on its panels may each cause this share of the allowed error.
WINDOW_SHARE = 0.25
# The polynomials err by this share of what their two highest orders add.
ROUGHNESS_SHARE = 0.3

# Without a count, disorder in one variable or in two is integrated by Gauss rules of these orders.
HERMITE_ORDERS = (3, 5, 8, 13, 21, 34), (3, 5, 8, 12)
# Nodes whose weights together are below this share of tol are left out.
FAINTEST_NODE = 0.05
# More variables are sampled so many times, in so many independent sequences.
SAMPLES = 64
SEQUENCES = 8
