"""Many runs of one function: convergence studies and parameter sweeps."""
