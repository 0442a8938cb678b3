"""Sharding on Dask, merging and progress. Timing decides only how toys are split into tasks, never what is counted."""
