"""A first guess at a node's `sensor` key, for the user to correct."""

from collections.abc import Sequence

_ADC_PINS = (32, 33, 34)
_ONE_WIRE_PINS = (4, 18, 19, 23, 25, 26, 27)
_SHORTEST_CHIP_PERIOD = 2  # seconds; a DS18B20 on each of those pins still fits
_BME280 = 'kind = "bme280", sda = 21, scl = 22'
_CHIPS = {
    "°C": 'kind = "ds18b20", pin = {pin}',
    "°F": 'kind = "ds18b20", pin = {pin}, scale = 1.8, offset = 32',
    "%RH": _BME280 + ', quantity = "humidity"',
    "hPa": _BME280 + ', quantity = "pressure"',
}


def adc_hint(pin: int) -> str:
    """With the keys that turn volts into the log's unit, so that they are not overlooked."""
    return f'{{ kind = "adc", pin = {pin}, scale = 1, offset = 0 }}'


def sensor_hint(units: Sequence[str], period: float) -> str:
    """A chip that reads in each row's unit, where there is one."""
    hints = []
    for row, unit in enumerate(units):
        if unit in _CHIPS and period >= _SHORTEST_CHIP_PERIOD:
            keys = _CHIPS[unit].format(pin=_ONE_WIRE_PINS[row % len(_ONE_WIRE_PINS)])
            hints.append(f"{{ {keys} }}")
        else:
            hints.append(adc_hint(_ADC_PINS[row % len(_ADC_PINS)]))
    return hints[0] if len(hints) == 1 else f"[{', '.join(hints)}]"
