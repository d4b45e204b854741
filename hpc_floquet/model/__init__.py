"""Games, seasons, update rules and cases. Plain NumPy: nothing here starts MPI."""
