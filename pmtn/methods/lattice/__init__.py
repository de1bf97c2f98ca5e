"""The kernels for a lattice, whose chain holds the system's sites among those of the baths."""
