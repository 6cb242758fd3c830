"""Numbers that a mote and its host must agree on. docs/formats.md draws the layouts."""

IMAGE_MAGIC = b"FMOT"
IMAGE_VERSION = 1
IMAGE_PREFIX = "<4sIII"  # magic, version, length, CRC-32 of all that follows the prefix
DESIGN_FIELD = "<4s"  # the design's hash
IMAGE_FIELDS = (  # an int32 each, after the hash; they become attributes of an Image
    "node",
    "nodes",
    "states",
    "words",
    "readings",
    "substates",  # those with a source; an unseen one follows them in z
    "own",  # the substate that the node sources, or -1
    "max_age",
    "certified_age",
    "safe_gap",
    "period_ticks",
    "tick_us",
    "frame_bytes",
    "frames",
    "piece_count",
    "fallback_count",
)
PIECE_FIELDS = "<6i"  # frame, offset, substate, first word, words, ordinal
MIN_SHIFT = 17
MAX_SHIFT = 32
ROW_SUM_LIMIT = 1 << 30  # on a row's absolute sum; it keeps the kernels' sums from overflowing

FRAME_LIMIT = 250
FRAME_HEADER_BYTES = 18
FRAME_TAG_BYTES = 8
LARGEST_RING = 8000  # bytes of ESP-NOW receive queue

CONFIG_VERSION = 1

# What became of a received frame; also its place in Mote.counts.
USED = 0
STALE = 1  # offered nothing fresher, so it was not worth checking
MALFORMED = 2
FOREIGN = 3
OTHER_ROUND = 4
FORGED = 5
AHEAD = 6  # authentic, and its sender's clock leads ours
OUTCOMES = 7

# Health flags.
SATURATED = 1
PAST_CERTIFIED_AGE = 2
PAST_SAFE_GAP = 4
REJOINING = 8
NO_READING = 16
RADIO_DOWN = 32

# Host-driven mode: the first half-word of a command.
TETHER_VERSION = 1
START = 1
BEGIN = 2
BROADCAST = 3
END = 4
# The second half-word of START and of BEGIN.
START_LATE = 1
READ_SENSORS = 1
READINGS_GIVEN = 2
RETURN_FRAMES = 4


class WorkVector:
    """Where each part of a mote's int32 work vector starts, in words. z comes first."""

    def __init__(self, words: int, states: int, readings: int) -> None:
        self.adopted = words  # the freshest copy of each substate heard in this round
        self.next_z = self.adopted + words
        self.x = self.next_z + words
        self.readings = self.x + states
        self.size = self.readings + readings
