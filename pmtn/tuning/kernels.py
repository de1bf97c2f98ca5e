"""The calibrated numbers of the Krylov exponentials, gates, bond truncation, step control and linear solvers."""

# --- Krylov exponentials.

# The most vectors in an Arnoldi basis. A higher value allows longer steps, but costs memory and orthogonalization.
KRYLOV_BASIS = 30
# The same for long vectors. Where fast modes limit a step, its length grows as the square of this.
LONG_KRYLOV_BASIS = 48

# Vectors with more entries than this are orthogonalized only against the latest ones. A higher value gives better
# bases, at a cost that soon exceeds that of the matrix products.
LONGEST_FULLY_ORTHOGONALIZED = 10_000

# The number of latest vectors against which a long one is orthogonalized. A higher value gives a better basis, but
# makes each vector dearer.
INCOMPLETE_ORTHOGONALIZATION = 2

# The error of a shift-and-invert exponential may peak early, so it is also checked after 1/2, 1/4, ... of the step,
# this many times. A higher value is safer and a little slower.
SHIFT_INVERT_HALVINGS = 6

# Shift-and-invert is used where the fastest rate times the step exceeds this. A higher value saves factorizations, but
# takes more plain Arnoldi steps.
STIFF_STEP = 40.0

# The length of a shift-and-invert step in units of its shift. A higher value resolves fast modes better, and slow ones
# less well.
STEP_OVER_SHIFT = 12.0

# Shifts are rounded to powers of this. A higher value saves factorizations, but costs basis vectors.
SHIFT_RATIO = 4.0

# --- Runge-Kutta steps under a drive.

# A step of several substeps has at most so many, this share of a window in which a polynomial fits the drive, and so
# many radians of the system's motion. Higher values measure the currents and the boundary less often.
MOST_SUBSTEPS = 32
WINDOWS_OF_A_DRIVEN_STEP = 0.5
RADIANS_OF_A_DRIVEN_STEP = 3.0

# The Gauss nodes at which its currents are then measured. More are more exact, and slower.
NODES_OF_A_DRIVEN_STEP = 6

# --- Dense or sparse matrices. These affect only speed, and a higher value spends more on building a matrix that is
# then cheaper to apply.

# The largest dimension of a site whose gate is made of dense exponentials in the eigenbasis of the coupling.
LARGEST_EIGENBASIS_GATE = 200

# The largest joint dimension of system and site for which a gate is one dense exponential, not a Krylov one.
LARGEST_DENSE_GATE = 400

# The largest joint dimension of system and site for which the change of basis is multiplied into the gate.
LARGEST_FUSED_GATE = 128

# The most states of a pseudomode in its damping basis for which one gate acts on both of its ladders.
LARGEST_UNFACTORED_MODE = 60

# The most levels of two neighbouring lattice sites together for which their interaction is a dense gate.
LARGEST_BOND_GATE = 25

# The largest dimension of a site whose tensor in a matrix product operator is one dense matrix.
LARGEST_DENSE_MPO_SITE = 16

# The most entries per row in a coupling's superoperator for which the generator is assembled as one sparse matrix.
MOST_FUSED_ENTRIES_PER_ROW = 6

# The largest dimension at which trajectories apply the modes' operators as dense matrices.
LARGEST_DENSE_SITE_OPERATOR = 64

# --- The randomized singular value decomposition.

# The size of a random sketch over the expected rank. A higher value makes each sketch dearer, but fewer are repeated.
SKETCH_OVER_RANK = 1.2

# The number of random vectors beyond the rank that is kept. A higher value is more accurate and slower.
SKETCH_OVERSAMPLING = 6

# A matrix is sketched only if it is this many times larger than the sketch. A higher value uses the full decomposition
# more often, which is exact but slower.
MATRIX_OVER_SKETCH = 2.2

# --- Steps of TEBD and TDVP.

# The next step has this share of the length that would just meet the tolerance. A higher value gives longer steps, of
# which more are rejected.
STEP_SAFETY = 0.85

# A step is lengthened only by more than this factor, since each new length needs new gates. A higher value builds fewer
# gates, but takes more steps.
GAIN_WORTH_NEW_GATES = 1.35

# With the user's `dt`, one step in this many is repeated in halves to estimate the error. A higher value is faster, and
# gives a rougher estimate.
FIXED_STEPS_PER_CHECK = 16

# Where close outputs force very short steps, only one in this many is checked and extrapolated. A higher value is
# faster, but notices a growing error later.
SHORT_STEPS_PER_CHECK = 8

# The largest product of a decay rate and a TDVP substep. A higher value gives fewer substeps, but the backward
# evolution of the bonds amplifies errors by the exponential of half of it.
TDVP_LARGEST_DECAY = 12.0

# The highest power of the generator whose directions are added to a bond before a TDVP step. A higher value lowers the
# projection error, but makes the bonds wider.
TDVP_EXPANSION_ORDER = 2

# Applying a matrix product operator truncates this much more finely than the state, since its basis is not orthonormal.
# A higher value is more accurate and slower.
ZIP_UP_REFINEMENT = 3.0

# --- Linear solvers.

# A hierarchy is factorized as a whole while no level has more unknowns. A higher value iterates less often.
WIDEST_FACTORIZED_LEVEL = 600

# A restart of GMRES that leaves more than this share of the error asks for better factors.
GAIN_OF_A_RESTART = 1e-3

# The matrix is then factorized as a whole, up to so many unknowns.
LARGEST_WHOLE_FACTORIZATION = 5000
# A residual that has met its tolerance is lowered once more by this factor, unless it is below the next share of it.
GAIN_OF_A_CHECK = 0.3
FAINTEST_CHECKED_RESIDUAL = 1e-3

# The incomplete factors of a level leave out entries below the first share, and the better ones below the second. Lower
# shares save iterations, and take longer to factorize.
FIRST_DROP = 3e-3
LAST_DROP = 2e-4
# Beyond level 2 both are higher by this factor, since a deep level has few fast modes and much fill.
DEEP_DROP = 15.0

# The factors of the higher levels serve other frequencies within the decay rate that this share of level 2 falls below.
# Those of so many frequencies are kept.
SLOW_SHARE = 0.25
REMEMBERED_FACTORS = 6

# The shares of the golden-rule rates into the next and into the previous level by which the preconditioner damps one.
DAMPING_FROM_ABOVE = 1.0
DAMPING_FROM_BELOW = 0.5

# The solutions from which a spectrum is read are so many times more accurate than its values.
FINER_THAN_THE_VALUES = 30.0

# The number of GMRES iterations between restarts. A higher value converges more surely, but costs memory.
GMRES_BASIS = 70

# The number of restarts after which GMRES gives up. A higher value solves harder problems, but fails later.
GMRES_RESTARTS = 15

# The most frequencies of a spectrum at which GMRES is run. A higher value resolves more lines, but takes longer.
MOST_REDUCED_BASIS_SOLUTIONS = 150

# The number of basis vectors from each factorization. A higher value saves factorizations, but enlarges the basis.
RATIONAL_KRYLOV_VECTORS_PER_SHIFT = 24

# The size at which a rational Krylov basis is started afresh for the remaining frequencies. A higher value saves
# factorizations, but costs memory and dense algebra.
RATIONAL_KRYLOV_BASIS = 400

# --- Threads.
# The elements of a sparse hierarchy that a thread takes at a time. Fewer share the work more evenly, with more calls.
ELEMENTS_OF_A_TASK = 16_384
# The same for the entries of a vector.
ENTRIES_OF_A_TASK = 65_536
# Its rows are sorted by their lengths within so many. More make the lengths more even, and the accesses less local.
ROWS_SORTED_TOGETHER = 512
# The multiplications of a dense product that a thread takes at a time, in slices of at least so many rows or columns.
PRODUCTS_OF_A_TASK = 20_000_000
THINNEST_SLICE = 256
# From so many entries of a chain on, the whole step and its two halves are taken in different threads.
SMALLEST_THREADED_CHAIN = 30_000
# Beyond so many multiplications, a bond is split by routines that have more overhead but release the GIL.
SMALLEST_GRAM_BY_NUMPY = 1_000_000
