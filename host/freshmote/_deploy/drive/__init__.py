"""Running flashed boards in lock step with a simulated world."""
