"""Result types and their files, and checkpoints."""
