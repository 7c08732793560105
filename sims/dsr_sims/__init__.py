"""The mosaik adapters of the world around the agent."""
