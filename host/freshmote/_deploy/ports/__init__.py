"""Finding a board on a serial port, and talking to it."""
