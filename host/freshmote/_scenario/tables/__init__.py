"""Checks a scenario's tables, one module for each; `parse` puts them together."""
