"""How many examples Hypothesis tries."""

from hypothesis import settings

# The index rules are what the product exists to get right, so no profile gives them few.
many_examples = settings(max_examples=max(200, settings.default.max_examples))
