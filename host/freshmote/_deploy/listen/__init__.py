"""Follows a network that runs on its own: through a mote, a spare board, or UDP.

A mote is asked for a snapshot several times a round. It writes only in answer, and no more than
fits the smallest port's output queue, so a cable that is pulled or unread stalls no round. The port
is opened as mpremote opens it, and no Ctrl-C is sent.

A spare board runs a small program from RAM, which prints the frames that it hears. A board counts
as a spare only if it shows MicroPython's prompt by itself and is not flashed as a mote.

With a spare board or UDP, the host runs the firmware's own update on the frames. It starts after
two rounds with frames, which show that their sender keeps the network's pace. It ignores frames of
another key, design, version or round, and those that it has heard before. Under timing = "current"
it reads a round out a quarter of a second after the motes do, or at the round's end if sooner.
"""
