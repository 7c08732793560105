"""What happens: the storm, faults, the grid and its protection, crews at work, load and sun."""
