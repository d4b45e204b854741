"""Leading vectors, spectra and linear solves, for any non-negative operator on row blocks."""
