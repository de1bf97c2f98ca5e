"""The calibrated numbers of the fits of C(t) by exponentials, for bosonic baths, leads and physical modes.

The weights of the errors are set with calibration.py and lead_calibration.py in examples/benchmarks. A bath's
"time scale" is the inverse of its `frequency_scale`, and the "window" is the interval of time on which it is fitted.
"""

# --- The search for the fewest exponentials ---

# The most exponentials of a bosonic bath. More reach harder baths, and make a hopeless search longer.
MOST_TERMS = 120
# A fit is progress if its error is below this share of the best so far. A higher share keeps a slow search going.
PROGRESS_RATIO = 0.7
# The orders without progress after which the next method is tried. More find late gains, and take longer.
PATIENCE = 12
# Above this error the search is five times as patient, as an echo needs. A higher value gives up sooner.
NO_FIT_YET = 0.1
# Above this multiple of tol the search skips orders. A higher value is slower, and overshoots less often.
FAR_FROM_TOL = 5.0
# It then skips the present order divided by this. A higher value is slower, and finds shorter fits.
ORDERS_PER_SKIP = 6
# The sizes of the rational approximations that are tried. A longer list finds shorter fits, and takes longer.
AAA_TERMS = (4, 6, 8, 12, 16, 22, 30, 40)
# The terms that a fit may add to improve on that of the previous pass. More check it better, and slow the run.
EXTRA_TERMS = 3
# A rate that is so many times faster than all others is lowered, as long as the fit stays good enough.
LONELY_RATE = 4.0
# Given exponents with at most so many ladders are kept, each with its own heat current. More make runs slower.
FEW_LADDERS = 6
# From so many narrow lines on, and if the run resolves this share of them, they keep their exact exponents. Otherwise a
# fit of the whole bath has fewer terms.
FEWEST_KEPT_LINES = 5
RESOLVED_SHARE_OF_LINES = 0.55
# A lead with at most so many given exponents is not fitted again. Each one more may slow the run severalfold.
FEW_LEAD_TERMS = 3
# For a steady state, a lead's window is at least so many times the run's length. More is safer, and costs terms.
LEAD_STEADY_WINDOW = 8.0
# The most exponentials of a lead. More reach harder leads, and make a hopeless search longer.
MOST_LEAD_TERMS = 90
# The orders without progress after which a lead's fit tries a finer grid. More find late gains, and take longer.
LEAD_PATIENCE = 8
# The sizes of the grids on which ESPRIT is tried for a lead. Larger ones find more rates, and take longer.
LEAD_ESPRIT_POINTS = 64, 200

# --- The estimated effect of a fit's error on the run ---

# The share of the bound on the state's error that oscillation leaves, for a lead. A higher one costs exponents; a lower
# one costs passes, once their comparison shows the error.
LEAD_STATE_ERROR_SHARE = 0.5
# A lead's C(t), which energy currents feel, may be so many times tol off at any one time. More saves exponents.
LEAD_CURRENT_SLACK = 10.0
# The share of the bound on the state's error that oscillation and relaxation leave, for a bosonic bath; same trade.
STATE_ERROR_SHARE = 0.1
# Heat currents may be so many times tol off. A higher value saves exponents.
CURRENT_SLACK = 3.0
# The weight of errors in transition rates, against those in the decay of coherences. More costs exponents.
TRANSITION_RATE_WEIGHT = 1 / 5
# An error that varies within a panel is felt up to this frequency times the panel's width. More costs exponents.
RADIANS_PER_PANEL = 6.0
# The times at which the double integral of C is compared with that of the fit. More are safer, and slower.
DEPHASING_TIMES = 64
# The most times that enter the least squares for the amplitudes. More follow late structure better, and are slower.
MOST_ROWS = 1500
# A level shift from before the start of a fit is dropped below this share of the reorganization energy. A higher share
# gives fewer complex terminators, and larger errors.
FAINT_SHIFT = 1e-5
# A term that decays so often before the start of a fit is left out, as it could have any amplitude. More keeps faster
# terms, which fit better and make runs stiffer.
DECAYS_BEFORE_START = 5.0
# A transition that decays less often within the window is compared with the exact spectrum, since the samples do not
# resolve it. A higher value treats more transitions so, which costs exponents.
DECAYS_OF_A_BROAD_LINE = 3.0
# The most frequencies at which C is transformed; others are interpolated. More are more exact, and slower.
GOLDEN_RULE_FREQUENCIES = 48
# Where C diverges at 0, Im C must be right from this share of the time scale on. A later start saves exponents, and
# spoils the earliest heat currents.
FIRST_CURRENT_TIME = 1e-2

# --- Fits in the half plane; set by audit.py ---

# A steady state is fitted there if C(t) needs more panels than this. More sample for longer, and give longer fits.
PANELS_OF_A_RINGING_BATH = 100
# The grid begins at this multiple of the highest frequency, and its resolution rises by this ratio.
COARSEST_RESOLUTION = 30.0
RESOLUTION_RATIO = 3.0
# It rises where G bends by more than this share and that changes the state by more than this, at up to so many points.
SMOOTH_BEND = 2e-3
FAINTEST_FEATURE = 1e-8
MOST_FEATURES = 40
# A line that is narrower than this share of its frequency is compared with the spectrum on the real axis.
SHARP_LINE = 0.03
# The share of a line's wing that acts in second order. More costs exponents, and less costs passes.
WING_WEIGHT = 0.3
# A relative error of G counts at least and at most so much, away from the lines. The first keeps a fit from running
# wild where nothing probes it.
WEIGHT_OF_THE_SHAPE = 1e-3
HIGHEST_WEIGHT = 1.0
# A new pole starts this factor from the worst point, so that it differs from all others, and all move so many times.
FIRST_GUESS_OF_A_POLE = 1.03
RELOCATIONS = 2
# No pole is slower than this share of the finest resolution.
SLOWEST_POLE = 1e-6
# Bound states are sought up to so many times a lead's frequency from mu, and are held on both sides at this relative
# distance, since the fit moves them.
BANDS_WITHIN = 30.0
SPREAD_OF_A_BOUND_STATE = 1e-3

# --- Singular baths, compression and regularization ---

# A regularizing rate is at least so many times the rates that it must leave alone. More is more exact, and stiffer.
REGULARIZATION_CLEARANCE = 10.0
# A fitted amplitude with a smaller phase gets pseudomodes of their own for its imaginary part. A higher value gives
# more modes, and may take them further from physical.
FAINT_PHASE = 0.1
# Where C diverges at 0, `fit` starts at this share of the time scale. A later start saves exponents.
SINGULAR_START = 1e-3
# A compression is fitted for so many decay times of the slowest term after that has fallen to tol, so that it cannot
# rise again. More are safer, and slower.
SPARE_DECAYS = 15

# --- Physical modes ---

# Where C diverges at 0, the fit starts at this share of the time scale. A later start takes fewer and slower modes.
PHYSICAL_START_PER_TIME_SCALE = 0.05
# It starts at this share of the window instead, if that is earlier.
PHYSICAL_START_PER_WINDOW = 0.002
# The multiples of tol for the plain fits whose rates are tried. A longer list succeeds more often, and fails slower.
CANDIDATE_TOLERANCES = 1.0, 0.1, 1e-2, 1e-3, 1e-4
# Those fits are also made on a window so many times longer, since a spectrum with an edge fixes C(t) beyond t_max. A
# longer one offers slower rates, and takes longer.
CANDIDATE_WINDOW = 10.0
# The times at which C is tested for being physical. More find fainter violations, at a cubic cost.
POSITIVITY_TEST_TIMES = 200
# About so many times enter the nonlinear fit, but at least a third of the samples. More are safer, and slower.
POSITIVE_FIT_ROWS = 500
# The lowest decay rate, times the window. A higher one keeps the fit better conditioned, and misses long tails.
SLOWEST_DECAY = 1e-4
# The highest decay rate, times the time scale. A higher one fits sharper starts, and makes runs stiffer.
FASTEST_DECAY = 1e7
# The same, times the start of the fit, where C diverges at 0.
FASTEST_DECAY_IF_SINGULAR = 12.0
# The Tikhonov regularization of the amplitudes. More keeps them from cancelling, and limits the accuracy.
RIDGE = 1e-9
# The frequencies at which the spectrum is held above 0. More leave smaller dips between them, and are slower.
POSITIVITY_FREQUENCIES = 4000
# The terms that are tried as the one to leave out. More may save a mode, and are slower.
TERMS_TRIED_FOR_REMOVAL = 3
# The nonlinear fit stops once so many steps have made no progress. More steps find fewer modes, and take longer.
MINIMIZER_PATIENCE = 10
# Progress there means a squared misfit below this share of the earlier one. A higher share goes on for longer.
MINIMIZER_PROGRESS_RATIO = 0.9
# The most steps of one nonlinear fit. More converge further, and take longer.
MINIMIZER_MOST_STEPS = 150

# --- The sampling of C(t) ---

# A relative error below this, which halving a panel does not reduce, is noise in C. A higher value saves panels on
# noisy functions, and may pass over faint structure.
SAMPLING_NOISE = 1e-7
# The shortest first panel, as a share of the time scale. A longer one saves panels where C diverges at 0.
SHORTEST_PANEL = 1e-9
# The most panels in a window. More resolve longer ringing, at the cost of time and memory.
MOST_TIME_PANELS = 6000
