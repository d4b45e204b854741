"""Environments that switch at random, over a game of one population or two."""
