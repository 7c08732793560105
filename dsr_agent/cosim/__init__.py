"""All that knows mosaik: the adapters' base, wiring, remote simulators and their guards."""
