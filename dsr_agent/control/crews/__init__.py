"""Where crews go."""
