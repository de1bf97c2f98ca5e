"""A run as data, and the passes of rising precision that bring it to `tol`."""
