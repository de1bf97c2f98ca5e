"""Which way to hold the state is the fastest. These numbers do not affect the accuracy."""

# The whole vector or a chain; set by examples/benchmarks/reference_cases.py.

# The whole vector beats a chain up to so many states of all sites together.
LARGEST_PRODUCT = 6000
# It is given up once it has grown to so many entries on several sites, or with more ladders of lines than this.
LARGEST_GROWN_PRODUCT = 30_000
FEW_LINES = 16
# It is not tried with more ladders of sharp lines in one bath than this.
MOST_LINES_OF_A_VECTOR = 60
# It also loses if the fastest rate times the horizon exceeds this, per step that a chain would need.
STIFFEST = 300.0
# Under a drive the same stiffness costs so many times more, since Runge-Kutta steps replace Krylov's.
DRIVEN_STIFFNESS = 20.0
# A chain takes about so many steps, plus so many per radian of the system's motion, at this precision.
FEWEST_STEPS = 20
STEPS_PER_RADIAN = 5
USUAL_PRECISION = 2e-6
# Its steps multiply with this power of a finer precision, since fast modes lower their order.
STEP_GROWTH = 0.4
# Of more outputs than this, most are interpolated and need no step.
MOST_MEASURED = 1000
# A lattice is faster as one site up to so many levels, if it has no, one, two or more baths.
LEVELS_OF_ONE_SITE = (32, 8, 8, 4)
# Its steady state is so up to this many, since one site has linear equations for that.
STEADY_LEVELS_OF_ONE_SITE = 16
# In a run without drives it is so up to this many, if it has no baths.
BARE_LEVELS_OF_ONE_SITE = 256
# With excitation-conserving baths it is so up to this many, if the state stays within so few of them.
CONSERVING_LEVELS_OF_ONE_SITE = 64
REACHED_LEVELS_OF_ONE_SITE = 16
# Both need that the states at all output times have no more entries than this.
RECORDED_ENTRIES_OF_ONE_SITE = 4e6

# The sparse hierarchy; set by examples/benchmarks/many_sites.py.

# It pays from so many levels of the system on.
FEWEST_SPARSE_LEVELS = 6
# Up to so many levels, dense superoperators are made faster, and so are steady states and stiff runs on whole levels.
FEW_LEVELS = 12
# A run is stiff beyond so many radians of its fastest motion.
STIFF_RADIANS = 1e4

# Under pure dephasing, a hierarchy with more entries than this is slower than the closed form.
LARGEST_DEPHASING_HIERARCHY = 2000

# Reduced baths; set by examples/benchmarks/hard_baths.py.

# A bath is worth reducing from so many exponents on: alone, and beside baths that stay as they are.
FEWEST_REDUCED_TERMS = 3
FEWEST_REDUCED_TERMS_BESIDE_OTHERS = 7
# The solver reduces only up to so many eigenvalues of a coupling, levels of the system, and baths.
MOST_REDUCED_EIGENVALUES = 4
MOST_LEVELS_BESIDE_A_REDUCTION = 6
MOST_REDUCED_BATHS = 2
# A reduction does not reach a tol below this.
FINEST_REDUCED_TOL = 1e-6
# It takes as long as a hierarchy with this product of entries and radians of the fastest motion.
WORK_OF_A_REDUCTION = 1.5e6
# That holds up to so many levels of the system.
LEVELS_OF_A_CHEAP_REDUCTION = 3
# Setting a hierarchy up costs as much as so many radians.
RADIANS_OF_SETTING_UP = 100
# A hierarchy of fewer states is never reduced; but in a stiff run, whose short steps a reduction avoids, fewer will do.
SMALLEST_REDUCED_HIERARCHY = 200
SMALLEST_REDUCED_STIFF_HIERARCHY = 20
# A hierarchy may be so many times larger if its reduction would need short steps, a chain or lines.
SLOWER_REDUCTION = 12.0
# Before lines are put on a chain beside a reduction, a sparse hierarchy is tried up to so many elements.
LARGEST_SPARSE_BEFORE_A_CHAIN = 200_000
# The hierarchy of the first pass has about this share of the size of the next.
FIRST_PASS_SIZE = 0.25

# Large cutoffs; set by examples/benchmarks/large_cutoffs.py and cutoff_calibration.py.

# Pseudomodes with up to so many states together are held just as they are given.
SMALL_MODEL = 6000
# Beyond this occupation, a mode's damping basis is smaller than its Fock space.
HOT_OCCUPATION = 3.0
# A Fock space grows towards its cutoff if that is so many times the levels that the mode starts with.
GENEROUS_CUTOFF = 1.4
# Leaving the cutoffs out may change the state by this share of tol, and by this multiple of a given svd_tol.
CUTOFF_SHARE_OF_TOL = 0.5
CUTOFF_TIMES_SVD_TOL = 100.0
# The pilot run that shows how full the modes get has this precision and this svd_tol.
PILOT_PRECISION = 0.1
PILOT_SVD_TOL = 2e-3
# It gets a level of the first amplitude right, and may miss one of the second.
PILOT_RESOLVES = 0.02
PILOT_MISSES = 2e-3
# A cutoff changes the state by this multiple of its top level's weight, while populations fall by at most the ratio.
EFFECT_PER_TOP_WEIGHT = 2.5
STEEPEST_POPULATIONS = 0.125

# A rotating frame is used if it lowers the system's highest frequency by this factor.
GAIN_OF_A_FRAME = 4.0
# Up to so many levels, a conserved number is also sought where it is not diagonal in the user's basis.
MOST_LEVELS_IN_ANY_BASIS = 64
