"""Baths as physics gives them: a spectral density at a temperature, or a correlation function."""
