"""Real boards: finding them, flashing them and driving them."""
