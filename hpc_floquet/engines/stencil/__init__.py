"""The tuned engine for processes that have a product form."""
