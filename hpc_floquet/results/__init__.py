"""Result types, as plain data, and how they read."""
