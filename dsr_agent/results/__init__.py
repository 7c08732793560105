"""The record of a run, its metrics, and the files of runs and campaigns."""
