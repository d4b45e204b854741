"""The mean field: the limit of large counts."""
