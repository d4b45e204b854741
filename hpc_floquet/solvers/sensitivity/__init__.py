"""The derivatives of the log lifetime. docs/method/sensitivity.md explains the method."""
