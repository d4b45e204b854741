"""The names of the boundary's parts. A count of N means that everyone plays strategy 1."""

# Each edge without its corners, with the population and the strategy that dies out there.
EDGES = {"i=0": (0, 0), "i=N": (0, 1), "j=0": (1, 0), "j=N": (1, 1)}
# The count i comes first.
CORNERS = ("00", "0N", "N0", "NN")
