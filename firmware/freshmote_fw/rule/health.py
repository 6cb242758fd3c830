"""The health flags that follow from an observer's latest round."""

from array import array

import micropython
from micropython import const

from .. import formats
from ..storage.image import Image
from .index import OLDEST, OMEGA, Freshness
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Corrector, ptr16

# Limits, which viper reads many times faster from a table than from attributes.
_OWN = const(0)  # the substate, plus one
_IS_CERTIFIED_TO_AN_AGE = const(1)
_CERTIFIED_AGE = const(2)
_SAFE_GAP = const(3)
_NEVER_HEARD = const(4)


class Health:
    def __init__(
        self, observer: "Corrector", image: Image, freshness: Freshness, readings: Readings
    ) -> None:
        age = min(image.certified_age, OMEGA)
        table = array("H", [image.own + 1, age < OLDEST, age, min(image.safe_gap, OMEGA), OMEGA])
        self._parts = observer, freshness, freshness.ages, readings, table

    @micropython.viper
    def flags(self) -> int:
        observer, freshness, ages, readings, table = self._parts
        limits = ptr16(table)
        flags = int(formats.SATURATED) if observer.saturations else 0
        ahead = int(observer.ages_ahead)
        if (
            limits[_IS_CERTIFIED_TO_AN_AGE]
            and int(freshness.longest_silence()) - ahead > limits[_CERTIFIED_AGE]
        ):
            flags |= int(formats.PAST_CERTIFIED_AGE)
        if readings.set_aside:
            flags |= int(formats.READING_SET_ASIDE)
        if limits[_OWN]:
            age = ptr16(ages)[limits[_OWN] - 1]
            if age == limits[_NEVER_HEARD]:
                flags |= int(formats.REJOINING)
            elif age - ahead > limits[_SAFE_GAP]:
                flags |= int(formats.PAST_SAFE_GAP)
            if not observer.is_corrected:
                flags |= int(formats.NO_READING)
        return flags
