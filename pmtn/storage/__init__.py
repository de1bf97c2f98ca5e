"""HDF5 files. The format is described in docs/long-runs.md."""
