"""Decompose many recordings on a dask cluster: `plan` the work, run each `job`, and sum up."""
