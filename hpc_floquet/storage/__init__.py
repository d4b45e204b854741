"""Result files, checkpoints and sweep folders, in every released version."""
