"""A network's MQTT topics, and the discovery messages that describe them to Home Assistant."""

import hashlib
import math
import re
import unicodedata
from typing import NamedTuple
from urllib.parse import quote

from ..._scenario.model import Model

BIRTH_TOPIC = "homeassistant/status"
ONLINE, OFFLINE = "online", "offline"

_MISSED_UNTIL_EXPIRY = 3
_SHORTEST_EXPIRY_S = 10
# Only units that name one quantity: % may be humidity or charge, and K is often a difference.
_UNITS_OF_CLASS = {
    "temperature": "°C °F",
    "pressure": "Pa hPa kPa mbar bar psi",
    "voltage": "V mV",
    "current": "A mA",
    "power": "W kW",
    "distance": "m cm mm",
    "speed": "m/s km/h",
    "illuminance": "lx",
    "frequency": "Hz",
}
_CLASS_OF_UNIT = {unit: kind for kind, units in _UNITS_OF_CLASS.items() for unit in units.split()}
REASONS = {
    "ok": "Nothing speaks against it.",
    "silent": "It has missed far more readings than expected, or its mote is not heard.",
    "stuck": "It has repeated one value for too long, and is left out.",
    "outvoted": "Other sensors agree with each other and not with it, so it is left out.",
    "suspect": "It disagrees with the model or another sensor, and nothing tells which is wrong.",
}


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Topics:
    def __init__(self, name: str, states: list[str]) -> None:
        root = f"freshmote/{_topic_level(name)}"
        self.state = f"{root}/state"
        self.details = f"{root}/details"
        self.health = f"{root}/health"
        self.status = f"{root}/status"
        self.heard = f"{root}/heard"
        self.fresh = [f"{root}/fresh/{_identifier(state)}" for state in states]


def discovery(name: str, model: Model) -> dict[str, dict[str, object]]:
    """By topic, three sensors for each state: its value, its error bar and its age. With
    diagnosis, also a problem entity for each of the network's own sensors."""
    topics, network = Topics(name, model.states), _identifier(name)
    silence_s = _MISSED_UNTIL_EXPIRY * model.period * model.radio.every
    common = {
        "expire_after": max(math.ceil(silence_s), _SHORTEST_EXPIRY_S),
        "availability_mode": "all",
        "device": {"identifiers": [f"freshmote:{network}"], "name": _printable(name)},
        "origin": {"name": "freshmote"},
    }
    configs: dict[str, dict[str, object]] = {}
    for state, unit, fresh in zip(model.states, model.units, topics.fresh, strict=True):
        key = _jinja_string(state)
        value = {
            "name": _printable(state),
            "state_class": "measurement",
            "state_topic": topics.state,
            "value_template": f"{{{{ value_json[{key}] }}}}",
            "unit_of_measurement": _printable(unit),
            "device_class": _CLASS_OF_UNIT.get(unit),
            "availability": [{"topic": topics.status}, {"topic": fresh}],
        }
        error_bar = value | {
            "name": f"{_printable(state)} error bar",
            "state_topic": topics.details,
            "value_template": f"{{{{ value_json['deviation'][{key}] }}}}",
            "device_class": None,  # as a temperature, 0.1 °C would be converted to 32.18 °F
            "entity_category": "diagnostic",
        }
        age = error_bar | {
            "name": f"{_printable(state)} age",
            "value_template": f"{{{{ value_json['age_s'][{key}] }}}}",
            "unit_of_measurement": "s",
            "device_class": "duration",
            # It stays on show while the state is stale, which is when it matters.
            "availability": [{"topic": topics.status}, {"topic": topics.heard}],
        }
        for suffix, sensor in (("", value), ("-error", error_bar), ("-age", age)):
            sensor_id = _identifier(state) + suffix
            configs[f"homeassistant/sensor/freshmote_{network}/{sensor_id}/config"] = {
                "unique_id": f"freshmote:{network}:{sensor_id}",
                **{setting: given for setting, given in sensor.items() if given},
                **common,
            }
    for row in model.sensor_rows if model.settings.diagnose else ():
        column = model.channels[row].name
        entity_id = _identifier(column) + "-problem"
        configs[f"homeassistant/binary_sensor/freshmote_{network}/{entity_id}/config"] = {
            "unique_id": f"freshmote:{network}:{entity_id}",
            **_problem(column, topics),
            **common,
        }
    return configs


def _problem(sensor: str, topics: Topics) -> dict[str, object]:
    entry = f"value_json[{_jinja_string(sensor)}]"
    return {
        "name": f"{_printable(sensor)} problem",
        "device_class": "problem",
        "entity_category": "diagnostic",
        "state_topic": topics.health,
        "value_template": f"{{{{ 'OFF' if {entry}['health'] == 'ok' else 'ON' }}}}",
        "json_attributes_topic": topics.health,
        "json_attributes_template": f"{{{{ {entry} | tojson }}}}",
        "availability": [{"topic": topics.status}, {"topic": topics.heard}],
    }


def _identifier(name: str) -> str:
    """In the letters that discovery allows. It depends on no other name, so history survives."""
    if re.fullmatch(r"\w+", name, re.ASCII):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    digest = hashlib.sha256(name.encode("utf-8", "surrogatepass")).hexdigest()
    return re.sub(r"\W+", "_", letters)[:40] + "-" + digest[:12]


def _topic_level(name: str) -> str:
    """A broker drops a client that publishes a wildcard or a control character in a topic."""
    return "".join(
        c if c.isprintable() and c not in "+#/%" else quote(c, safe="", errors="surrogatepass")
        for c in name
    )


def _jinja_string(text: str) -> str:
    """Not JSON's escapes: Jinja does not join surrogate pairs."""
    return "'" + re.sub(r"[^A-Za-z0-9_ ]", lambda match: f"\\U{ord(match[0]):08x}", text) + "'"


def _printable(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, and Home Assistant refuses such JSON."""
    return text.encode("utf-8", "replace").decode()
