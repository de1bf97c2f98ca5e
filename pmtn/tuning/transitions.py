"""What a run asks of the fits of its baths. Set by examples/benchmarks/audit.py."""

# A fit is held to the true spectrum on so many lines at most, and checked on so many levels of a lead.
MOST_LINES = 32
MOST_CHECKED_LEVELS = 4
# Beyond so many radians of the system's motion, a bosonic bath is fitted by its transform instead of by C(t).
LONG_RUN = 1000.0
# A spectrum counts as at least this share of the bath's typical one, since a fit has too few digits below that.
FAINTEST_SPECTRUM = 1e-9
# The thermal spectrum that is added in equilibrium, as a share of the error allowed in the spectrum as a whole.
THERMAL_FLOOR = 0.03
# Cotunnelling has this share of the squared rate over the energy. The true one is about the temperature over it.
VIRTUAL_SHARE = 0.03
# The state does not feel the constant part of a coupling, but the heat does. It gets at least this weight.
CONSTANT_COUPLING = 0.01
# Of many local baths, the system feels about so many at any one time.
BATHS_FELT = 3
# On a lattice a bath is expanded so many times finer, since its states cost little beside the bonds.
FINER_ON_A_LATTICE = 3.0

# The transitions under a drive come from so many of its snapshots.
MOST_SNAPSHOTS = 6
# Floquet states take so many steps per radian, at least so many in all, and at most so many entries of an operator.
FLOQUET_STEPS_PER_RADIAN = 1.5
FEWEST_FLOQUET_STEPS = 64
MOST_FLOQUET_ENTRIES = 2**14
# On a lattice they come from a cluster of up to so many levels around each bath.
LARGEST_CLUSTER = 64
