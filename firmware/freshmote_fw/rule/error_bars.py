"""A state's standard deviation, from a file that the host made. No round calls this.

The host's analysis/error_bars.py explains the sum. The file is little-endian. It starts with a
uint32 per set of fusion weights and state, which says where that one's record is:

    uint16 sources, ages; float32 range, fresh
    per source: uint16 substate; uint32 where its float32 excess per uncertainty index is;
                float32 own, unheard, growth[ages]

The growth is given at the ages 0, 1, 2, 4, 8 and so on, until it stops changing.
"""

import struct

from .index import OMEGA

LEAST_SHARE = 1e-3  # of the variance with fresh copies


def _at_age(growth: tuple, age: int) -> float:
    start, end = 0, 1
    for at in range(len(growth) - 1):
        if age < end:
            return growth[at] + (growth[at + 1] - growth[at]) * (age - start) / (end - start)
        start, end = end, 2 * end
    return growth[-1]


def deviation(path: str, record: int, ages: list[int], uncertainty_indices: list[int]) -> float:
    with open(path, "rb") as file:

        def read(layout: str) -> tuple:
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        file.seek(4 * record)
        file.seek(read("<I")[0])
        sources, age_count, span, fresh = read("<HHff")
        if min(ages) == OMEGA:
            return span
        variance = fresh
        for _ in range(sources):
            j, excesses_at, own, unheard = read("<HIff")
            growth = _at_age(read("<" + str(age_count) + "f"), ages[j])
            if ages[j] == OMEGA:
                variance += unheard
                continue
            following = file.tell()
            file.seek(excesses_at + 4 * uncertainty_indices[j])
            variance += growth + min(read("<f")[0] * (own + growth), unheard)
            file.seek(following)
    return span * max(variance, LEAST_SHARE * fresh) ** 0.5
