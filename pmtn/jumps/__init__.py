"""Quantum jump trajectories for master equations with a non-Hermitian H and complex rates.

The state is the mean of weight * |psi1><psi2| (Menczel et al., arXiv:2401.11830).
"""
