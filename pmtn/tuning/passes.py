"""How passes are refined and compared. Set by examples/benchmarks/calibration.py and audit.py."""

# The precision of the first pass, in units of tol. More makes that pass cheaper, and a third one likelier.
FIRST_PRECISION = 2.0
# A pass that is coarser than this says too little to be compared with.
COARSEST_PRECISION = 1e-2
# The precision is divided by this from pass to pass. Less would let two passes agree by accident.
REFINEMENT = 10.0
# The same where little is missing, and a whole decade would cost tens of times more.
LAST_REFINEMENT = 3.0
# A hierarchy of leads gets that only with more entries than this, and any steady state then from the second pass on.
COSTLY_HIERARCHY = 8000
# A fit is a second opinion on that of the pass before if it errs so many times less.
BETTER_FIT = 3.0
# A fit that errs by this multiple of the precision is the best that can be found.
POOR_FIT = 3.0
# No refinement compares more attempts than this.
MOST_ATTEMPTS = 7
# A solver that makes runs of its own asks them for no less than this.
FINEST_INNER_TOL = 1e-9
# The horizon of a steady state grows with this power of the refinement, so that comparing passes checks it too.
HORIZON_GROWTH = 0.3

# The error of a pass as a share of its difference from the one before, until a third pass shows the convergence. It
# would be 1/9 if errors followed the precision. Less saves passes, and lets errors through.
FIRST_SHARE = 1 / 3
# The same share is never taken to be less than this, however fast the passes converge.
SMALLEST_SHARE = 0.2
# Nor is it less than this multiple of what it would be if errors followed the precision.
SHARE_MARGIN = 1.5
# The estimate is at least this share of the precision, in case two passes agree by accident.
SMALLEST_ESTIMATE = 0.1

# The errors of reduced baths are ragged. Their difference is believed to fall from pass to pass by at most a factor
# in this range, as far as their line shapes improve; and in a long run, whose slow rates those do not show, by this.
FASTEST_FALL = (5.0, 10.0)
FASTEST_FALL_IN_LONG_RUNS = 2.0
# If it falls by less than this over two passes, the errors only wander.
FALL_IN_TWO_PASSES = 3.0
# A run counts as long from so many radians of the system's motion.
RADIANS_OF_A_LONG_RUN = 50.0
# In a long run two reductions that are coarser than this may share a wrong rate, so they get a third.
ROUGH_REDUCTION = 2.1e-4

# An indicator of a setting that the user fixed warns at this multiple of tol. Less gives false alarms.
INDICATOR_MARGIN = 5.0
# The indicators of a fixed dt and of a fixed svd_tol overstate the error by about these factors.
STEP_INDICATOR = 4.0
TRUNCATION_INDICATOR = 20.0

# Steps times entries of the state that take some minutes. Work is counted this way so that every run decides alike.
LONG_WORK = 3e8
# After a pass of this much work, the currents get another only if they would otherwise get a warning.
COSTLY_WORK = 1e7
# A precision below this is approached pass by pass, and given up if the work would grow by more than the factor.
CAUTIOUS_PRECISION = 2e-8
LARGEST_GROWTH = 100.0
# A steady state with fewer entries takes about a second, and is refined until a small current is right.
CHEAP_STEADY_STATE = 20_000
# For a heat current it must also have at most so many exponents, since longer fits take seconds.
CHEAP_EXPONENTS = 30
# For the sake of that current, the leak of its hierarchy falls by up to this factor from pass to pass.
LARGEST_FALL_OF_THE_LEAK = 300.0

# A run that goes on from a state may inherit this share of tol as its error.
INHERITED_SHARE = 0.7
# If it would inherit more, the state is made again to this share.
REMADE_SHARE = 0.4
# A longer run keeps its passes while its frequency and its couplings grow by less than this factor.
SCALES_MARGIN = 1.25
