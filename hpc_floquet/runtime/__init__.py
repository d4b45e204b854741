"""What every layer shares: errors, MPI, the row partition, progress and the request to stop."""
