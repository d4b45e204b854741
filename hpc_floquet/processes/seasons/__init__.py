"""How named numbers change over a period: tables and waves, for every family of processes."""
