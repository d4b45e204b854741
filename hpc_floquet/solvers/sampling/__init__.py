"""Stochastic simulation: walkers that play the rounds one random step at a time."""
