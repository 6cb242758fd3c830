"""A design as JSON and as text."""
