"""From rounds to a summary, CSV files and a report."""
