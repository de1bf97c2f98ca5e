"""Counting statistics of heat and charge."""
