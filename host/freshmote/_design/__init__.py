"""From a scenario to an observer, its guarantees, and the image for each mote."""
