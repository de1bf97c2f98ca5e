"""Response functions on grids of delays, and their Fourier transforms."""
