"""The derivatives of the log lifetime. docs/sensitivity.md explains the method."""
