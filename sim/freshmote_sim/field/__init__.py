"""Motes with no host, in simulated time.

Each board runs the flashed files, radio and sensor drivers included, over stand-in hardware:

- A clock has its own start, a constant drift awake, and another asleep that may swing over a day.
- The update and each frame take the time that the design predicts for the board. A simulated
  sensor's read takes 100 us, and a sleep 1 ms. The radio starts at the listening current.
- Sensor chips have their bus and conversion times, rounding and range. A lost reading takes all of
  that chip's rows with it. The results have each reading as it was before the chip rounded it.
- ESP-NOW is one channel at 1 Mbit/s. A sender waits for quiet and backs off, as in 802.11b, and
  senders that cannot hear each other collide. Under UDP, an access point holds broadcasts until its
  next beacon. Receive queues have their real sizes.
- The plant moves between rounds, so a reading is of the instant at which it is taken. If A has no
  real logarithm, it moves in a straight line.

Rounds in the results are those of the most advanced sound clock that is not isolated. A mote's row
is the estimate that its app is given, in its nearest round.
"""
