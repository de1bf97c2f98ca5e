"""From the precision of a pass to the leak that its hierarchy may have.

The leak is the rate at which levels that are left out would act back on those that are kept. A higher leak saves
levels, and costs passes.
"""

# Whole levels; set by examples/benchmarks/calibration.py.

# The leak of a single ladder over the error that it causes, where that error is the typical one.
LEAK_PER_ERROR = 0.04
TYPICAL_ERROR = 2e-4
# The errors of several ladders cancel, but no further beyond so many.
WIDEST_HIERARCHY = 6
# The ways to leave the hierarchy multiply with this power of the system's levels, up to so many.
LEVEL_POWER = 0.55
MOST_COUNTED_LEVELS = 8
# A pseudomode may lose this multiple of the precision as an amplitude (observer_calibration.py).
MODE_AMPLITUDE = 5.0
# A step is taken again on more levels if it leaked so many times its budget, and this share of the whole run's.
TOLERATED_EXCESS = 4.0
TOLERATED_SHARE = 0.05

# The sparse hierarchy; set by examples/benchmarks/element_calibration.py.

# The leak of the first pass is this factor times this power of its precision.
SPARSE_LEAK = 470.0
SPARSE_ERROR_POWER = 1.7
# Beyond so many baths it grows with this power of their number.
FEW_BATHS = 5
SPARSE_BATH_POWER = 4
# It says nothing above these leaks, for these numbers of baths.
LARGEST_SPARSE_LEAK = ((9, 50), (0.08, 0.13))
# In later passes it falls with this power of the precision.
SPARSE_PASS_POWER = 1.25
# With fewer elements than this, a step that leaks is always taken again, since that is cheap.
FEW_ELEMENTS = 20_000
# With fewer than this the error falls raggedly, so the leak shrinks with their number, down to this share.
# With leads, whose hierarchy is wider, that holds up to FEW_ELEMENTS.
VERY_FEW_ELEMENTS = 2000
SMALLEST_LEAK = 0.1

# Leads; set by examples/benchmarks/lead_calibration.py.

# Their leak over the precision; and that of a resolvent over the former.
LEAD_LEAK = 3.0
RESOLVENT_LEAK = 0.2
# In a steady state, the leak over one lifetime of the levels is this share of the first.
STEADY_LEAD_LEAK = 0.2
