"""Tensor work that knows no bath physics.

Conventions, used everywhere: MPS legs are (left, physical, right); operators are vectorized row by
row; inside a run the system's vector is written in a basis of Hermitian matrices, so that it is real
whenever the physics allows.
"""
