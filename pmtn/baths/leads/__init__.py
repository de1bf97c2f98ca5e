"""Fermionic leads: their environments, and their exponents, which are their modes too."""
