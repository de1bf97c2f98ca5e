"""Steppers: each takes a joint state one step further, and does nothing else."""
