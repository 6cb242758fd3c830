"""Benchmarks. `make bench` runs them all; `python -m bench NAME ...` in tests/ runs some."""
