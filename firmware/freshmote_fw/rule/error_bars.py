"""A state's standard deviation, from a file that the host made. No round calls this.

The host's analysis/error_bars.py explains the sums. The file is little-endian. It starts with a
uint32 per read-out and state, which says where that one's record is:

    uint16 sources, layers; float32 range, fresh, paired[layers], unpaired[layers]
    per source: uint16 substate; uint32 where its float32 excess per uncertainty index is;
                float32 own, alone[layers]
"""

import struct

from .index import OMEGA

_LEAST_SHARE = 1e-3


def _depth(age: int, layer: int) -> float:
    """How far into a layer an age is, from 0 to 1. Layer 0 is "never heard"."""
    if layer == 0 or age == OMEGA:
        return 1 if layer == 0 and age == OMEGA else 0
    end = 1 << layer - 1
    start = end // 2
    return min(1, max(0, (age - start) / (end - start)))


def deviation(path: str, record: int, ages: list[int], uncertainty_indices: list[int]) -> float:
    with open(path, "rb") as file:

        def read(layout: str) -> tuple:
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        file.seek(4 * record)
        file.seek(read("<I")[0])
        sources, layers, span, fresh = read("<HHff")
        per_layer = "<" + str(layers) + "f"
        paired, unpaired = read(per_layer), read(per_layer)
        summed, roots, pairs = [0.0] * layers, [0.0] * layers, [0.0] * layers
        variance = fresh
        for _ in range(sources):
            j, excesses_at, part = read("<HIf")
            alone = read(per_layer)
            for layer in range(layers):
                added = _depth(ages[j], layer) * alone[layer]
                root = added**0.5
                pairs[layer] += 2 * root * roots[layer]
                roots[layer] += root
                summed[layer] += added
                part += added
            if ages[j] != OMEGA:
                following = file.tell()
                file.seek(excesses_at + 4 * uncertainty_indices[j])
                variance += min(read("<f")[0] * part, alone[0])
                file.seek(following)
    for layer in range(layers):
        share = sum(_depth(age, layer) for age in ages) / len(ages)
        added = summed[layer] + paired[layer] * pairs[layer] + unpaired[layer] * share * share
        variance += max(0, added)
    return span * max(variance, _LEAST_SHARE * fresh) ** 0.5
