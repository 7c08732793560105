"""The jobs on one scenario: run, couple, plan, inspect and init."""
