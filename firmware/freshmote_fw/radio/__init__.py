"""The frames that motes exchange, and the drivers that carry them."""
