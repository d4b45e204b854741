"""The Floquet state and its spectrum. docs/method.md explains how the parts fit together."""
