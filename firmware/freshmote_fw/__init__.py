"""Everything that runs on a mote. Private, but for the object described in `estimate.py`.

Functions in a round's path are short, or else native: MicroPython takes a bytecode frame of more
than 11 words (arguments, locals and stack) from the heap. The tests catch one that has grown so.
"""
