"""The lifetime of a population of any size, with an error bar."""
