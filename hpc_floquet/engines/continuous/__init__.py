"""Steps of continuous time, played on a block of rows."""
