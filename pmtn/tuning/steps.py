"""From the precision of a pass to its steps in time. Set by examples/benchmarks/calibration.py with --method.

Higher thresholds are faster, until the comparison of passes asks for one more.
"""

# All steps of the whole vector together may err by this share of the precision.
EXACT_STEPS = 0.01
# Where nothing else limits the accuracy, Exact() errs by no more than this, which costs little.
EXACT_WHEN_ALL_IS_FIXED = 1e-9

# A chain's svd_tol over the error allowed in one step; and a lattice's over the precision (lattice_calibration.py).
SINGULAR_VALUES = 0.15
LATTICE_SINGULAR_VALUES = 0.08
# The errors of single steps add up in a run of more than so many radians.
RADIANS_PER_ERROR = 20.0
# A step may turn the system by so many radians, times the fourth root of its allowed error.
STEP_PHASE = 20.0
# Steps without extrapolation may err by this multiple of the precision. Where close outputs set their length, all
# passes share that error, so their comparison does not show it.
PLAIN_STEPS = 1.0
# Within one step, modes of negative weight may magnify what was truncated by the exponential of this.
LARGEST_REVIVAL = 8.0

# A polynomial replaces measurements where it serves at least so many outputs for each.
WORTH_INTERPOLATING = 1.5
# Its first window has so many radians of the system's motion.
FIRST_WINDOW = 2.0
# A window that failed widens by this factor with each measured output, so that it is tried again only after many.
WINDOW_WIDENING = 1.005
# Energies and currents are noisier than the state, so their polynomials may err so many times more.
THERMODYNAMIC_SLACK = 10.0

# Leaps over many periods or steps. They affect only the speed.

# None is tried until so many steps have passed without growth of the hierarchy.
STEPS_BEFORE_A_LEAP = 10
# A constant generator proposes a step that is longer than its last by about this factor.
PROPOSAL_OVER_REACH = 1.6
# The basis has at least so many vectors, and at most so many for a drive and for a constant generator.
SMALLEST_BASIS = 10
MOST_PERIODS_IN_A_BASIS = 120
MOST_STEPS_IN_A_BASIS = 500
# A leap does not pay for outputs that lie closer than this.
MOST_OUTPUTS_PER_PERIOD = 3
# The basis is kept at so many phases of the period, from which the outputs are reached. More cost memory.
PHASES_OF_A_LEAP = 8
# However short, a leap may make this share of the error of all steps.
LEAST_SHARE_OF_A_LEAP = 0.1
# Its residual is sampled so often while the number of periods doubles, and its hierarchy is checked at so many times.
RESIDUALS_PER_DOUBLING = 4
CHECKS_OF_A_LEAP = 4
# Beyond its reach a leap still says which levels will be needed, while it errs by this times the root of their leak.
ERROR_OF_A_LOOK_AHEAD = 0.3

# After a pulse or a measurement on a lattice, its bonds are cut at this share of tol.
SINGULAR_VALUES_OF_AN_OPERATION = 1e-3
