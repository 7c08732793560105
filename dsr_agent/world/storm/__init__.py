"""From a track to the wind and the damage at a feeder."""
