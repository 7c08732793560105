"""What is decided over time: when to plan, in which order to switch, and where crews go."""
