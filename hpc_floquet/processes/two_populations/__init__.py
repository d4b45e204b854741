"""The game of two populations: its payoffs, seasons, update rules and case files."""
