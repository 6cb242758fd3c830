"""Statistics that are gathered block by block, in fixed memory, for the summary and the verdict."""
