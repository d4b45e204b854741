"""Which end, and when. docs/fixation.md explains how the parts fit together."""
