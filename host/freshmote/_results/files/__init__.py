"""The output folder, and the CSV files and pages in it."""
