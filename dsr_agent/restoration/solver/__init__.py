"""Handing programs to HiGHS, or to any solver that Pyomo knows."""
