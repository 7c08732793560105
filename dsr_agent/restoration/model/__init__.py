"""Which topologies could be best: bounds that hold in AC, and two ways to find the highest."""
