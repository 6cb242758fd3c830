"""Numbers that a mote and its host must agree on. firmware/README.md draws the layouts."""

IMAGE_MAGIC = b"FMOT"
IMAGE_VERSION = 3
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
    "weight_sets",  # of fusion weights, besides the usual ones
    "has_uncertainty",  # a copy carries how sure its source was
    "has_constants",
    "schedule_words",
    "is_narrow",  # words travel as their upper 16 bits
    "phased_indices",  # per substate, in the table of the start-up phases
    "is_current",  # sources correct before they speak, and a copy is passed on within the round
    "passes",  # times that each mote speaks in a round
    "phases",  # of the start, and one for the time after it
    "horizon",  # the age past which a copy's harm grows only slowly
    "report_count",  # of the nodes that report on their sensors
    "report_size",  # of all their reports, in half-words
    "diagnosis_words",
    "ignores_gate",  # the schedule's gates only tell the diagnosis how large an innovation is
    "single_silences",  # of sensors that have fusion weights of their own
    "watch_size",  # of the table by which reports lengthen the silences
    "recorded_rounds",  # whose raw readings a report holds
)
FIELDS_IN_VERSION = {1: 16, 2: 21, 3: len(IMAGE_FIELDS)}  # those that an image lacks are 0
PIECE_FIELDS = "<6i"  # frame, offset, substate, first word, words, ordinal
REPORT_FIELDS = (
    "<5i"  # node, frame, offset; its start among the reports and its size, in half-words
)
MIN_SHIFT = 17
MAX_SHIFT = 32
ROW_SUM_LIMIT = 1 << 30  # on a row's absolute sum; it keeps the kernels' sums from overflowing

FRAME_MARK = 0xF0  # plus the image's version, in a frame's first byte
FRAME_LIMIT = 250
FRAME_HEADER_BYTES = 18  # that every version has
TIME_SOURCE_AT, TIME_AGE_AT, FRAME_BODY_AT = 18, 20, 22
FIRST_HEARING_RANK = 0x8000  # a time source of lower rank has no link that leads to it
FRAME_TAG_BYTES = 8
BEACON_US = 3 * 102_400  # an access point may hold broadcasts until every third beacon
LARGEST_RING = 8000  # bytes of ESP-NOW receive queue

CONFIG_VERSION = 3

# Sleeping motes, whose battery life the host predicts.
AWAKE_MS = 30_000  # after power-on
LONGEST_SLEEP_MS = 5000
WIDENINGS = 8  # empty windows, each of which doubles the guard, before a mote counts as lost
KEEN_SHARE = 160  # while a mote is missing, the others search for this part of the time,
KEEN_WINDOWS = 512  # for this long,
IDLE_SHARE = 640  # and then for this part

ONE = 1 << 30  # the operand of a row's constant term
NO_VALUE = -(1 << 31)  # in place of a reading
FULL_SCALE = (1 << 31) - 1  # a reading of this size was clipped

# What became of a reading.
READING_USED = 0
READING_MISSING = 1
READING_INVALID = 2  # outside node.valid
READING_OUT_OF_SCALE = 3
READING_GATED = 4
READING_LEFT_OUT = 5  # its sensor is stuck or outvoted

# A sensor's health.
HEALTHS = ("ok", "silent", "stuck", "outvoted", "suspect")
OK, SILENT, STUCK, OUTVOTED, SUSPECT = range(len(HEALTHS))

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
READING_SET_ASIDE = 64
GAVE_UP = 128  # on something below
UNSYNCHRONISED = 256

# What a mote with no host gave up on; also its place in Standalone.gave_up.
MISSED_ROUND = 0  # it was over before the program got to it
LATE_READING = 1  # not taken, since it would have been of the wrong time
UNSENT_FRAME = 2
LATE_FRAME = 3
BROKEN_COPY = 4  # a fresher copy, of which not all frames came
CLOCK_JUMP = 5  # to another network's round; all ages start over
REASONS = 6

BLANK_UNCERTAINTY = 1  # of a source that has had no reading yet

# Host-driven mode, whose commands are in serial/tether.py.
TETHER_VERSION = 3
ERROR_BYTES = 160  # of an exception's text

# The command that any mote with no host answers; the second half-word is the slice.
SNAPSHOT = 7
SNAPSHOT_VERSION = 2
SLICE_BYTES = 40  # its packet has 62 characters, and an ESP32-C3's port queues 64
SNAPSHOT_UPTIME_AT, SNAPSHOT_HEALTH_AT, SNAPSHOT_WEIGHTS_AT, SNAPSHOT_TAG_AT = 18, 20, 22, 24
SNAPSHOT_HEAD_BYTES = 32

# Updates. A mote that takes them answers two more commands; the second half-word is an offset.
GIVE_FRAME, FETCH_ADVERT = 9, 10
UPDATE_FILES = "/freshmote/update."  # how their names start
UPDATE_STATE = UPDATE_FILES + "state"


def air_us(frame_bytes: int) -> int:
    """ESP-NOW at 1 Mbit/s: 802.11b's long preamble of 192 us, and 43 bytes around the payload."""
    return 192 + 8 * (43 + frame_bytes)


def piece_head_bytes(has_uncertainty: int) -> int:
    """Before a piece's words come its age, and perhaps its uncertainty index."""
    return 4 if has_uncertainty else 2


def word_bytes(is_narrow: int) -> int:
    return 2 if is_narrow else 4


class WorkVector:
    """Where each part of a mote's int32 work vector starts, in words. z comes first."""

    def __init__(self, fields: dict) -> None:
        # A half-word per substate. They are copied along with z.
        self.uncertainty_indices = fields["words"]
        self.held = self.uncertainty_indices + (
            (fields["substates"] + 1) // 2 if fields["has_uncertainty"] else 0
        )
        # The paper's round keeps the copies that it hears apart, until the round is over.
        self.adopted = 0 if fields["is_current"] else self.held
        self.next_z = self.adopted + self.held
        self.corrected = 0 if fields["is_current"] else self.next_z  # the z that readings correct
        self.one = self.next_z + fields["words"]
        self.x = self.one + fields["has_constants"]
        self.readings = self.x + fields["states"]
        self.innovations = self.readings + fields["readings"]
        self.size = self.innovations + (fields["readings"] + 1 if fields["schedule_words"] else 0)
