"""Everything that runs on a mote. Private, but for the object described in `estimate.py`."""
