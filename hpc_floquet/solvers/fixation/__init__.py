"""Which end, and when. docs/method/fixation.md explains how the parts fit together."""
