"""Names that the command line offers before anything heavy is imported."""

ENGINES = ("firmware", "micropython", "pico", "fixed", "float", "field")
RULES = ("freshest", "uniform", "tree")
DEFAULT_ROUNDS = 500
