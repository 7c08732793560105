"""The grid, as OpenDSS solves it."""
