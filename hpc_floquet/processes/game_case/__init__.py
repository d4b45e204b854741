"""What the cases of all games share: the layout of their files, their checks and their changes."""
