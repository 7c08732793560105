"""Many runs of a scenario and its variants, and what can be said of them."""
