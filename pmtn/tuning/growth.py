"""How the hierarchy and the Fock spaces grow during a run, and how modes are grouped into sites.

A site grows when its *leak*, the rate at which the levels that it lacks would act back, exceeds a budget that
follows from `tol`; see `pmtn.network.site.Budget`.
"""

# --- Growing any site.

# Selected Fock states and the sparse hierarchy grow until their leak is this factor below its budget. A higher value
# means fewer pauses to grow, but more states that are kept in vain.
HEADROOM = 3.0

# The same in a steady state, whose amplitudes do not go on rising.
STEADY_HEADROOM = 1.6

# The number of levels that a hierarchy or a set of Fock states may add at once, from extrapolated amplitudes. A higher
# value means fewer pauses to grow, but more levels that are kept in vain.
LOOK_AHEAD_LEVELS = 3

# Beyond this dimension of one site, a chain of smaller sites is expected to be faster; see
# examples/benchmarks/reference_cases.py. A higher value keeps the uncompressed vector for longer.
LARGEST_SITE = 60_000

# The same limit for selected Fock states, counted as states of the Hilbert space.
MOST_SELECTED_FOCK_STATES = 600

# --- The hierarchy (examples/benchmarks/reference_cases.py and observer_calibration.py).

# The `HEADROOM` of a hierarchy of whole auxiliary density matrices.
HIERARCHY_HEADROOM = 4.0

# One growth may double the number of multi-indices and add this many more. A higher value saves pauses to grow, but
# lets the extrapolation overshoot in a wide hierarchy.
HIERARCHY_SPARE_INDICES = 300

# A leak is multiplied by this for each excited fermion beyond two, since only interactions bring it back to the system.
# A higher value gives a deeper and more accurate hierarchy for leads.
LEAK_WEIGHT_PER_FERMION = 0.35

# The missing levels of a line in a ket may shift the phase of a run by this share of the precision. More saves levels.
SHIFT_OF_A_LINE = 0.3
# The largest factor by which a level of the damping basis counts more in Fock space. A higher value gives better states
# of the modes, until the basis grows only to follow its own truncation errors.
LARGEST_FOCK_GAIN = 300.0

# The guessed number of states of a hierarchy beyond its first levels, before a run. A higher value makes the solver
# prefer a matrix product state sooner.
TYPICAL_HIERARCHY_SIZE = 20

# --- The sparse hierarchy (examples/benchmarks/many_sites.py).

# The `LOOK_AHEAD_LEVELS` of the sparse hierarchy, counted in applications of the generator.
SPARSE_LOOK_AHEAD = 4

# The `HIERARCHY_SPARE_INDICES` of the sparse hierarchy, counted in matrix elements.
SPARSE_SPARE_ELEMENTS = 3000

# Up to so many transitions, a sparse hierarchy lists them all with NumPy. Beyond, loading its compiled loops pays.
MOST_LISTED_TRANSITIONS = 400_000

# Those loops pass over a feed that alone would leak less than this share of the budget per element. A higher value is
# faster, and misses elements that many faint feeds fill together.
FAINTEST_FEED = 1e-2
# While a large hierarchy looks ahead, it forgets the missing elements that leak less than this share of the least that
# was added. A higher value is faster, and misses elements that later feeds would fill.
FAINTEST_CANDIDATE = 0.1

# A leak is multiplied by this for each level beyond the first, since the leaks of high levels largely cancel. A higher
# value keeps more elements and is more accurate.
SPARSE_LEAK_WEIGHT_PER_LEVEL = 0.5

# The weight of a leak that raises no level, such as one within a partly kept auxiliary density matrix. These do not
# cancel. A higher value keeps more elements and is more accurate.
SPARSE_LEAK_WEIGHT_WITHIN_MATRIX = 20.0

# --- The basis of the ladders (examples/benchmarks/reference_cases.py and leads.py).

# Two terms of C(t) share a block if the squared norm of their sum is below this share of the sum of their squared
# norms. A higher value gives larger blocks, and a lower one lets cancelling terms fill many levels.
CANCELLING_TERMS = 0.25

# The `CANCELLING_TERMS` of two terms whose rates agree within a percent.
CANCELLING_TERMS_AT_ONE_RATE = 0.8

# The ladders of a squeezed bath are scaled to at most this initial covariance. A higher value fills more levels, and at
# 1 the initial state has no finite norm.
LARGEST_SQUEEZED_COVARIANCE = 0.3

# The basis of a lead is balanced for a system that loses its memory at this multiple of the tunnelling rate. It affects
# only speed, and a higher value suits fast dynamics. At the best value the hierarchy has 30 times fewer elements than
# in the basis of the exponents.
LEAD_BROADENING = 2.0
# The ladders that are faster than this multiple of the tunnelling rate stay out of that basis. A higher value saves a
# few elements, but the steady state of a wide band then takes many more iterations.
FASTEST_MIXED_LEAD_LADDER = 150.0

# Above this thermal occupation the two ladders of a pseudomode fill together, so each gets a level count of its own. A
# higher value cuts more modes by their total level, which keeps a triangle of levels, not a square.
HOT_OCCUPATION = 1.0

# Up to this many underdamped ladders stay out of the balanced basis. A higher value keeps sharp resonances cheap, but
# forgoes the savings of mixing many of them.
FEW_RESONANT_LADDERS = 8

# A chain mixes the lines of up to so many baths by their frequencies. With more it keeps each bath together.
MOST_MIXED_BATHS = 2
# The most ladders that are brought to a common balanced basis. A higher value shrinks wider hierarchies, at a cost that
# grows as its cube.
MOST_BALANCED_LADDERS = 1000

# --- Grouping ladders into the sites of a chain (examples/benchmarks/reference_cases.py and many_sites.py).

# Weak modes share a site up to this sum of the squared amplitudes of their first levels. A higher value gives fewer but
# larger sites.
SITE_WEIGHT = 0.06

# The most weak ladders that share a site. A higher value gives fewer but larger sites.
LADDERS_PER_SITE = 16

# On a lattice, a bath of up to this many ladders is one site. A higher value gives fewer but larger sites.
LADDERS_PER_LATTICE_BATH = 12

# On a lattice, and in a chain of many resonances, level n is scaled by this to the power n before bonds are truncated,
# since high levels affect the system little. This about halves the bond dimension at equal error. A higher value spends
# more of the bonds on high levels.
LEVEL_WEIGHT = 0.5

# On a lattice, the weight of a reduced bath's excited states relative to its vacuum when bonds are truncated. A higher
# value spends more of the bonds on the bath.
REDUCED_STATE_WEIGHT = 2.0

# Cancellation between the sites of a chain matters only above this sum of the ladders' squared amplitudes. A higher
# value allows a chain more often, at the risk of large bonds.
HIGH_FILLING = 20.0

# Sites count as cancelling if balancing lowers their summed squared coupling by more than this factor. A higher value
# allows a chain more often, at the risk of large bonds.
STRONG_CANCELLATION = 8.0

# --- Fock space or the damping basis (examples/benchmarks/observer_calibration.py).

# A cold mode is held in Fock space if it is displaced by more than this |alpha|. A higher value uses the damping basis
# more often, which is smaller but gives a less accurate negativity.
FOCK_DISPLACEMENT = 0.5

# For a hot mode, `FOCK_DISPLACEMENT` rises to this multiple of its thermal occupation.
FOCK_DISPLACEMENT_PER_QUANTUM = 0.25

# The value beyond which `FOCK_DISPLACEMENT` does not rise, however hot the mode is.
LARGEST_FOCK_DISPLACEMENT = 1.5

# The largest ratio of imaginary to real parts in the parameters of a cold mode in Fock space. A higher value uses Fock
# space more often, where the truncated equation may be unstable.
NEARLY_PHYSICAL = 0.1

# A mode counts as cold below this occupation. A higher value uses Fock space, and its trace-preserving basis, for
# warmer modes, at the risk of instability.
COLD_OCCUPATION = 0.5

# --- Fock cutoffs (examples/benchmarks/observer_calibration.py and physical_calibration.py).

# The cutoff from which a cold mode grows. A higher value saves pauses to grow, but wastes levels on weak modes.
FIRST_CUTOFF = 8

# For a hot mode, `FIRST_CUTOFF` rises to this multiple of its initial occupation.
FIRST_LEVELS_PER_QUANTUM = 8

# The cutoff that one of many coupled modes starts with, and is expected to need. A higher value saves pauses to grow,
# but wastes levels and splits groups of modes into separate sites sooner.
COUPLED_MODE_CUTOFF = 3

# The amplitude allowed in a mode's top levels, in units of `Budget.amplitude`. A higher value saves levels, but gives a
# less accurate negativity.
TOP_LEVEL_AMPLITUDE = 0.1

# Above this thermal occupation the missing levels hold far more than the top ones, so `TOP_LEVEL_AMPLITUDE` is lowered
# in proportion. A higher value saves levels of hot modes, at the cost of accuracy.
LONG_TAIL_OCCUPATION = 3.0

# The leak allowed to selected Fock states over a whole run, in units of `Budget.amplitude`. A higher value keeps fewer
# states and is less accurate.
SELECTED_FOCK_LEAK = 0.5

# In the leak of selected Fock states, the coupling to the system counts this much more than the modes' own frequencies,
# which mostly detune. A higher value keeps more states and is more accurate.
COUPLING_RATE_WEIGHT = 10.0

# --- Grouping coupled pseudomodes.

# Coupled modes with up to this many joint Fock states share one site of a chain. A higher value gives fewer but larger
# sites.
FOCK_STATES_PER_SITE = 100

# Coupled physical modes keep all Fock states within their cutoffs if there are at most this many. A higher value is
# slower, but avoids the error of selecting states.
MOST_UNSELECTED_FOCK_STATES = 300

# Fock states are not selected for up to this many coupled modes that the user made. A higher value is slower, but gives
# better coherences in the states of the modes.
MOST_UNSELECTED_MODES = 4

# Coupled physical modes get a site each if they have up to about this many neighbours on average, as in a chain or a
# star. A higher value splits denser networks, which then need larger bonds.
MOST_NEIGHBOURS_TO_SPLIT = 2
