"""A state-space model from a log's readings and inputs; docs/fit-method.md has the method."""

from .identified import HeldOut, Identified, identify

__all__ = ["HeldOut", "Identified", "identify"]
