"""A game of two or three strategies within one population."""
