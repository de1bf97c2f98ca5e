"""Undamped modes whose state is held as a ket. Set by examples/benchmarks/vibrations.py and audit.py."""

# The kets are one vector for up to so many modes, until the first pass has so many entries. A chain is faster beyond.
MOST_MODES_OF_A_VECTOR = 12
LARGEST_VECTOR = 300_000

# The Fock states that a vector lacks may together shift the energy by this multiple of the precision over the horizon.
SELECTION_LEAK = 6.0
# Their amplitude may be this multiple of what a mode in a density matrix may miss.
MISSING_AMPLITUDE = 10.0
# With fewer states than this, more cost next to nothing. So both limits shrink with their number, down to this share.
FEW_STATES = 10_000
SMALLEST_BUDGET = 0.003
# When states are added, what is still missing takes only the budget over this.
HEADROOM = 10.0
# They are added in so many layers at once. More take fewer steps twice, and add more idle states.
SHELLS_AT_ONCE = 2
# A state of a chain is taken into a vector if it has a larger amplitude than this.
FAINTEST_AMPLITUDE = 1e-8

# On a chain a mode starts with so many levels.
FIRST_CUTOFF = 4
# A mode that lacks levels adds this share of them, and at least one.
ADDED_LEVELS = 0.2
# The shift of the energy from a mode's missing levels, times the horizon, may be this multiple of the precision.
LEAK = 1.0
# The amplitude of its top level may be this multiple of what a mode in a density matrix may miss.
TOP_AMPLITUDE = 1.0
# The svd_tol of a ket over that of a density matrix, whose small singular values are products of the ket's.
SINGULAR_VALUES = 10.0

# An optical coherence leaves out the exponents of a bath that together change it by this share of the precision.
FAINT_TERMS = 0.1
# Its svd_tol is this power of a density matrix's. It is read in the vacuum, where a cut amplitude counts less.
ONE_SIDED_POWER = 0.7

# Gibbs states in imaginary time.

# A step is at most this long, times the fourth root of the precision, over the system's and the lowest mode's energy.
LONGEST_IMAGINARY_STEP = 40.0
# The svd_tol over the precision.
IMAGINARY_SINGULAR_VALUES = 0.02
# From the first of these times, over the lowest frequency, the time grows until the state rests, up to the second.
FIRST_IMAGINARY_TIME = 10.0
LONGEST_IMAGINARY_TIME = 2000.0
GROWTH_OF_IMAGINARY_TIME = 1.3
