"""Whether a run can be trusted, and if not, why. docs/verdict.md has the tests."""
