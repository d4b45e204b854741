"""Rounds played on a row block: the engines, their halos and their cost."""
