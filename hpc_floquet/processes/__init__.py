"""What is solved: the `Process` protocol, and a package for each family. No MPI here."""
