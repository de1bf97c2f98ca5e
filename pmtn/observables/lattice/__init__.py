"""What is measured on the chain of a lattice."""
