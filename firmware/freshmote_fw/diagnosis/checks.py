"""The tests by which a mote judges its own sensors.

These functions work on arrays of small integers alone, so the fast engine compiles this very file.
The host's maths/diagnosis.py works out the thresholds, and target/health_table.py lays them out.

    t  the node's table      s  its state      reports  every sensing node's latest report

Readings and innovations are 32-bit words, which could allocate, so they are given as half-words.
A report is its age, and then for each sensor: a status; the rounds since its last sound reading;
and that reading, in two halves, if another sensor measures the same thing. Readings are compared
as they were in one and the same round, so the vote needs no model, and a real step blames nobody.
"""

import micropython
from micropython import const

from ..formats import OK, OUTVOTED, READING_GATED, READING_LEFT_OUT, SILENT, STUCK, SUSPECT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The table's header.
SENSORS = const(0)
REPORT_AT = const(1)  # the node's own
HISTORY = const(2)  # rounds for which its readings are kept; a power of two
MAX_AGE = const(3)
STATE_SIZE = const(4)
GATE = const(5)  # the width of the gain schedule's gates, in sixteenths of a deviation
HEADER = const(6)
# Then, for each sensor. Readings and their differences are in the sensor's unit for diagnosis.
STATUS_AT = const(0)  # among the reports
STATE_AT = const(1)
MULTIPLIER = const(2)  # from counts to that unit, times 2**16
SILENT_AFTER = const(3)  # rounds
JUMP = const(4)  # a change that neither the noise nor the plant explains
ASSUMED_STEP = const(5)  # its resolution, until a change has shown it
COARSEST_STEP = const(6)
SMOOTHING = const(7)  # innovations are averaged over 2**this readings,
RESCALING = const(8)  # and this over 256 brings the average back to a variance of one
SUSPECT_RATIO = const(9)  # of their variance to the model's, times RATIO_ONE
PEERS_AT = const(10)
PEERS = const(11)
SCALE_RATIOS = const(12)  # the least ratio for each scale of the error bars, from 1
SCALES = const(15)
LONGEST_RUNS = const(27)  # of repeats that a sound sensor gives, by the class of its resolution
STEP_CLASSES = const(60)
SENSOR = const(87)
# For each peer, which is another sensor of the same thing.
PEER_REPORT_AT = const(0)
PEER_STATUS_AT = const(1)
TOLERANCE = const(2)  # on the mean difference
PEER = const(3)

# A status is the health in its lowest bits, and then:
HEALTH_MASK = const(7)
IS_SUPPORTED = const(8)  # some peer agrees with it
SCALE_SHIFT = const(4)  # n: the variances that it informs are 2**(2 n / 3) times the model's
BIAS_SHIFT = const(9)  # the size_class() of a bias that its readings may have had
READING_OFFSET = const(1 << 28)  # a reading travels as two positive halves of 15 bits
RATIO_ONE = const(1 << 14)
NEVER = const(0xFFFF)  # as an age, and in place of a reading's upper half
UNUSABLE = const(0xFFFE)  # as the rounds since a sound reading: a bad one may have been believed

# The state starts with the round's place in the histories. Then, for each sensor:
_VALUE = const(0)  # the latest reading
_WAITED = const(1)  # rounds since then
_RUN = const(2)  # readings that have repeated it
_RUN_ROUNDS = const(3)
_RUN_JUMP = const(4)  # the change with which that run began
_STEP = const(5)  # the least change seen, or 0
_LONGEST_RUN = const(6)  # that ended with a change of a step or two
_REPEATS = const(7)  # the share of recent readings that repeated, times 1024
_SMOOTHED = const(8)  # the innovations, in 256ths of their deviation
_RATIO = const(9)
_HEALTH = const(10)
_BIAS = const(11)
_AGREEING = const(12)  # peers
_IS_UNUSABLE = const(13)
SENSOR_STATE = const(14)
# Then for each peer, and last the history of readings, if there are peers.
_MEAN = const(0)
_LATEST = const(1)
_COMPARED_AGE = const(2)  # of the peer's reading that was last compared; NEVER if none was
PEER_STATE = const(3)

VOTE_SHIFT = const(3)  # differences are averaged over 2**this comparisons
RATIO_SHIFT = const(5)  # and squared innovations over 2**this independent ones
_NO_READING = const(1 << 29)
_WILD_DIFFERENCE = const(5)  # tolerances; one such is too little for a vote, and two are enough
_WILD_INNOVATION = const(2880)
_RUN_MARGIN = const(4)  # over the longest run that the sensor has come out of by itself
_MOSTLY_REPEATS = const(700)


@micropython.native
def size_class(size: int) -> int:
    """0 for 0, and then four classes to an octave."""
    number = 0
    while size >= 8:
        size >>= 1
        number += 4
    return number + size


@micropython.native
def restart(t: "Any", s: "Any") -> None:
    for at in range(t[STATE_SIZE]):
        s[at] = _NO_READING  # which empties the histories
    s[0] = 0
    for row in range(t[SENSORS]):
        sensor = HEADER + row * SENSOR
        state = t[sensor + STATE_AT]
        for at in range(state + _WAITED, state + SENSOR_STATE):
            s[at] = 0
        s[state + _RATIO] = RATIO_ONE
        for peer in range(t[sensor + PEERS]):
            s[state + SENSOR_STATE + peer * PEER_STATE + _COMPARED_AGE] = NEVER


@micropython.native
def judge_readings(t: "Any", s: "Any", reports: "Any", counts: "Any", fates: "Any") -> bool:
    """Before the correction: mark the readings that are left out. Returns whether the gains must
    start over, because the estimate may have been led astray."""
    s[0] = (s[0] + 1) & (t[HISTORY] - 1)
    must_restart = False
    for row in range(t[SENSORS]):
        sensor = HEADER + row * SENSOR
        state = t[sensor + STATE_AT]
        value = _NO_READING
        if not fates[row]:
            multiplier = t[sensor + MULTIPLIER]
            value = ((counts[2 * row + 1] ^ 0x8000) - 0x8000) * multiplier
            value += counts[2 * row] * multiplier >> 16
        _follow_repeats(t, s, sensor, value)
        health = _vote(t, s, sensor, reports, value)
        is_unusable = health == OUTVOTED
        if s[state + _WAITED] > t[sensor + SILENT_AFTER]:
            health = SILENT
        elif _is_stuck(t, s, sensor):
            health = STUCK
            if s[state + _RUN_JUMP] > t[sensor + JUMP] + 2 * _step(t, s, sensor):
                is_unusable = True
                s[state + _BIAS] = max(s[state + _BIAS], s[state + _RUN_JUMP])
        if (health == SILENT or health == STUCK) and s[state + _IS_UNUSABLE]:
            is_unusable = True
        if is_unusable != (s[state + _IS_UNUSABLE] == 1):
            must_restart = True
            s[state + _IS_UNUSABLE] = 1 if is_unusable else 0
            s[state + _RATIO] = RATIO_ONE
            s[state + _SMOOTHED] = 0
        s[state + _HEALTH] = health
        if not fates[row] and (health == STUCK or health == OUTVOTED):
            fates[row] = READING_LEFT_OUT
    return must_restart


@micropython.native
def _step(t: "Any", s: "Any", sensor: int) -> int:
    seen = s[t[sensor + STATE_AT] + _STEP]
    return min(seen, t[sensor + COARSEST_STEP]) if seen else t[sensor + ASSUMED_STEP]


@micropython.native
def _follow_repeats(t: "Any", s: "Any", sensor: int, value: int) -> None:
    state = t[sensor + STATE_AT]
    s[state + _RUN_ROUNDS] = min(s[state + _RUN_ROUNDS] + 1, UNUSABLE - 1)
    if value == _NO_READING:
        s[state + _WAITED] = min(s[state + _WAITED] + 1, UNUSABLE - 1)
        return
    change = 0 if s[state + _VALUE] == _NO_READING else abs(value - s[state + _VALUE])
    is_repeat = value == s[state + _VALUE]
    s[state + _REPEATS] += ((1024 if is_repeat else 0) - s[state + _REPEATS]) >> 4
    s[state + _VALUE] = value
    s[state + _WAITED] = 0
    if is_repeat:
        s[state + _RUN] = min(s[state + _RUN] + 1, 1 << 24)
        return
    step = s[state + _STEP]
    if change and (not step or change < step):
        s[state + _STEP] = change
    elif change >> 1 <= step:
        s[state + _LONGEST_RUN] = max(s[state + _LONGEST_RUN], s[state + _RUN])
    s[state + _RUN] = 0
    s[state + _RUN_ROUNDS] = 0
    s[state + _RUN_JUMP] = change


@micropython.native
def _is_stuck(t: "Any", s: "Any", sensor: int) -> bool:
    state = t[sensor + STATE_AT]
    if s[state + _RUN] <= _RUN_MARGIN * s[state + _LONGEST_RUN]:
        return False
    return s[state + _RUN] > t[sensor + LONGEST_RUNS + (size_class(_step(t, s, sensor)) >> 1)]


@micropython.native
def _vote(t: "Any", s: "Any", sensor: int, reports: "Any", value: int) -> int:
    """Compare the sensor with its peers. Notes how many agree, and the bias if others do not."""
    state = t[sensor + STATE_AT]
    peers = t[sensor + PEERS]
    s[state + _BIAS] = 0
    if not peers:
        return OK
    history = state + SENSOR_STATE + peers * PEER_STATE
    s[history + s[0]] = value
    was = s[state + _HEALTH]
    rounding = min(_step(t, s, sensor), t[sensor + ASSUMED_STEP]) if s[state + _REPEATS] > 64 else 0
    agreeing = disagreeing = supported = bias = 0
    for number in range(peers):
        peer = t[sensor + PEERS_AT] + number * PEER
        pair = state + SENSOR_STATE + number * PEER_STATE
        tolerance = t[peer + TOLERANCE] + rounding
        if not _compare(t, s, reports, peer, pair, history, tolerance):
            continue
        # A sensor under a cloud must do better than just pass, so that its health does not flicker.
        if abs(s[pair + _MEAN]) <= (tolerance if was == OK else tolerance - (tolerance >> 2)):
            agreeing += 1
        else:
            disagreeing += 1
            supported += 1 if reports[t[peer + PEER_STATUS_AT]] & IS_SUPPORTED else 0
            bias = max(bias, max(abs(s[pair + _MEAN]), abs(s[pair + _LATEST])))
    s[state + _AGREEING] = agreeing
    was_left_out = s[state + _IS_UNUSABLE] == 1
    if supported > agreeing + 1 or (was_left_out and disagreeing > agreeing):
        s[state + _BIAS] = bias
        return OUTVOTED
    if disagreeing > agreeing:
        s[state + _BIAS] = bias >> 1
        return SUSPECT
    return OK


@micropython.native
def _compare(
    t: "Any", s: "Any", reports: "Any", peer: int, pair: int, history: int, tolerance: int
) -> bool:
    """Take in the peer's reading, if it is new. Returns whether the peer has a say."""
    status_at = t[peer + PEER_STATUS_AT]
    health = reports[status_at] & HEALTH_MASK
    age = reports[t[peer + PEER_REPORT_AT]]
    if age > t[MAX_AGE] or not (health == OK or health == SUSPECT):
        s[pair + _COMPARED_AGE] = NEVER
        return False
    compared = s[pair + _COMPARED_AGE]
    if compared != NEVER:
        s[pair + _COMPARED_AGE] = compared = min(compared + 1, UNUSABLE)
    age += reports[status_at + 1]
    if age < min(compared, t[HISTORY]) and reports[status_at + 3] != NEVER:
        own = s[history + ((s[0] - age) & (t[HISTORY] - 1))]
        if own != _NO_READING:
            theirs = (reports[status_at + 3] << 15 | reports[status_at + 2]) - READING_OFFSET
            most = _WILD_DIFFERENCE * tolerance
            mean = 0 if compared == NEVER else s[pair + _MEAN]
            s[pair + _MEAN] = mean + ((max(-most, min(most, own - theirs)) - mean) >> VOTE_SHIFT)
            s[pair + _LATEST] = own - theirs
            s[pair + _COMPARED_AGE] = age
    return s[pair + _COMPARED_AGE] != NEVER


@micropython.native
def write_report(t: "Any", s: "Any", reports: "Any", noted: "Any", fates: "Any") -> None:
    """After the correction: test the innovations, and tell what was found."""
    reports[t[REPORT_AT]] = 0
    for row in range(t[SENSORS]):
        sensor = HEADER + row * SENSOR
        state = t[sensor + STATE_AT]
        if t[sensor + RESCALING] and (not fates[row] or fates[row] == READING_GATED):
            _weigh_innovation(t, s, sensor, _in_sixteenths(noted, 4 * row, t[GATE]))
        ratio = s[state + _RATIO]
        health = s[state + _HEALTH]
        # If a peer agrees with it, then it is the model that is wrong.
        if health == OK and ratio > t[sensor + SUSPECT_RATIO] and not s[state + _AGREEING]:
            health = SUSPECT
        scale = 0
        while scale < SCALES and ratio >= t[sensor + SCALE_RATIOS + scale]:
            scale += 1
        bias = s[state + _BIAS]
        if s[state + _REPEATS] > _MOSTLY_REPEATS and health != STUCK:
            # Rounding then does not average out. With this bias, error bars cover some 95% of it.
            bias = max(bias, (_step(t, s, sensor) >> 2) * 19 >> 5)
        status = health | scale << SCALE_SHIFT | size_class(bias) << BIAS_SHIFT
        at = t[sensor + STATUS_AT]
        reports[at] = status | (IS_SUPPORTED if s[state + _AGREEING] else 0)
        since_sound = s[state + (_RUN_ROUNDS if health == STUCK else _WAITED)]
        reports[at + 1] = UNUSABLE if s[state + _IS_UNUSABLE] else since_sound
        if t[sensor + PEERS]:
            value = s[state + _VALUE]
            reports[at + 2] = (value + READING_OFFSET) & 0x7FFF
            reports[at + 3] = NEVER if value == _NO_READING else (value + READING_OFFSET) >> 15


@micropython.native
def _in_sixteenths(noted: "Any", at: int, gate: int) -> int:
    """An innovation over its deviation, from what the gain schedule noted of it and its gate."""
    innovation = ((noted[at + 1] ^ 0x8000) - 0x8000) << 14 | noted[at] >> 2
    size, width = abs(innovation), max(noted[at + 3] << 14 | noted[at + 2] >> 2, 1)
    while width >> 13:
        size >>= 1
        width >>= 1
    size = ((min(size, width << 5) << 10) // width * gate + 512) >> 10
    return size if innovation > 0 else -size


@micropython.native
def _weigh_innovation(t: "Any", s: "Any", sensor: int, innovation: int) -> None:
    state = t[sensor + STATE_AT]
    ratio = s[state + _RATIO]
    # A spike counts as four of the deviations that have been seen, so that it alone proves nothing.
    size = min(abs(innovation), _WILD_INNOVATION)
    while size * size << 2 > max(ratio, RATIO_ONE):
        size -= (size >> 3) + 1
    smoothing = t[sensor + SMOOTHING]
    clipped = 16 * (size if innovation > 0 else -size)
    s[state + _SMOOTHED] += (clipped - s[state + _SMOOTHED] + (1 << smoothing >> 1)) >> smoothing
    size = min(abs(s[state + _SMOOTHED]) * t[sensor + RESCALING] >> 12, _WILD_INNOVATION)
    s[state + _RATIO] = ratio + (((size * size << 6) - ratio) >> (RATIO_SHIFT + smoothing))
