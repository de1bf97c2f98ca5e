"""The calibrated numbers with which drives are sampled, to find their jumps and to compare them."""

# --- The survey before a run ---

# The samples of an interval beyond which a drive counts as too fast. More follow faster drives, and take longer.
MOST_SAMPLES = 2**19
# The fewest samples between two jumps. More find finer structure, and slow down long trains of pulses.
FEWEST_SAMPLES = 17
# A change below this share of a drive's largest value is ignored. A higher share tolerates more noise in a drive, and
# misses small jumps.
SMALLEST_CHANGE = 1e-7
# A gap between samples with so many times the median roughness is searched for a jump. More is faster, and misses jumps
# on a varying background.
JUMP_ROUGHNESS = 8.0
# Above this median roughness a drive is sampled more densely. A higher value is faster, and risks aliasing.
UNRESOLVED_ROUGHNESS = 0.02
# No step is longer than a window in which a polynomial of this degree fits the drive. More allows longer steps.
WINDOW_DEGREE = 6
# The relative misfit allowed for that polynomial. More allows longer steps, which may pass over weak features.
WINDOW_MISFIT = 1e-3

# --- The search for a period ---

# It is used if the run has at least so many.
FEWEST_PERIODS = 8
# It is sought around this share of the run, and at this share of the drive's range. It is no simple fraction.
MIDDLE_OF_A_RUN = 0.4142
# The samples of a first look, and how many of them must lie between two rising crossings of that level.
SAMPLES_OF_A_GLANCE = 128
SAMPLES_PER_CROSSING = 12
# A period may have so many of those crossings. More find longer patterns, and make a vain search slower.
MOST_CROSSINGS_PER_PERIOD = 24
# The times of the run at which a period is checked. More find shorter undeclared departures from it, and take longer.
SAMPLES_OF_A_CYCLE = 2048
# At late times a drive may differ by so many times the round-off of its phase.
ROUND_OFF_OF_A_PHASE = 300.0
# For a limit cycle, a period is sought over these times, in radians of the system's motion.
LENGTHS_SEARCHED = 3e2, 1e4, 3e5

# --- The interpolation of a smooth drive ---

# The generator is interpolated for systems of up to so many levels, beyond which that is no faster than building it.
MOST_INTERPOLATED_LEVELS = 6
# The nodes of a polynomial, and its relative error. A window that it does not resolve is halved up to so many times.
INTERPOLATION_NODES = 17
INTERPOLATION_ERROR = 1e-11
HALVINGS_OF_A_WINDOW = 3
# So many entries of superoperators at the nodes are kept.
REMEMBERED_ENTRIES = 5_000_000

# --- The comparison of two periods, or of two models ---

# The samples with which two periods are compared. More find shorter undeclared pulses, and take longer.
SAMPLES_PER_PERIOD = 2048
# The fewest of them between two breakpoints, however close, with the same trade.
FEWEST_SAMPLES_PER_PULSE = 3
