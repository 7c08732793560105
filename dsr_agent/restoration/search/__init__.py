"""Which topology is best: proposing, judging in AC, and stopping."""
