"""The parts of a pass that differ for a lattice."""
