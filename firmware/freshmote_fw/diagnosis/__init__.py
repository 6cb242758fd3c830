"""Whether each of a mote's own sensors is sound: `checks` has the tests, and `judge` runs them."""
