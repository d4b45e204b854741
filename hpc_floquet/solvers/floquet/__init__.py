"""The Floquet state and its spectrum. docs/method/floquet-state.md explains the parts."""
