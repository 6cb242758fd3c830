"""Moves a running network to new parameters. The firmware's `update` folder is the other side."""
