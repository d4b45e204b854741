"""The replicator equations: the limit of large populations."""
