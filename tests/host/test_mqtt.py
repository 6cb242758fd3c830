"""The publisher, against a real mosquitto."""

import json
import math
import re
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
import trustme
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

import freshmote
from freshmote._deploy.mqtt import connection as mqtt_connection
from freshmote._deploy.mqtt import publisher as mqtt
from freshmote._deploy.mqtt.home_assistant import discovery
from freshmote._deploy.mqtt.publisher import Publisher
from support.broker import Broker
from support.waiting import wait_for

PASSWORD, CA = "FRESHMOTE_MQTT_PASSWORD", "FRESHMOTE_MQTT_CA"
STATE, STATUS = "freshmote/house/state", "freshmote/house/status"
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
# Home Assistant 2026.12's, from its discovery.py and the schema of its MQTT sensor.
CONFIG_TOPIC = r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"
KEYS = """availability availability_mode device device_class entity_category expire_after name
    origin state_class state_topic unique_id unit_of_measurement value_template"""


def model(states=("kitchen", "hall"), units="°C", period=30.0):
    eye = np.eye(len(states))
    plant = {"time": "discrete", "A": eye / 2, "states": list(states), "units": units, "range": 50}
    nodes = [{"name": "a", "C": eye}, {"name": "b"}]
    settings = {"period": period, "plant": plant, "node": nodes, "links": {"shape": "line"}}
    return freshmote.Scenario(settings)._model


def dashboard(broker):
    """Each sensor's text by its name, as discovery's rules make it of the messages so far."""
    latest, shown = dict(list(broker.messages)), {}
    for topic, payload in latest.items():
        if re.fullmatch(CONFIG_TOPIC, topic):
            config = json.loads(payload)
            assert set(config) <= set(KEYS.split()) and config["availability_mode"] == "all"
            shown[config["name"]] = "unavailable"
            if all(latest.get(entry["topic"]) == "online" for entry in config["availability"]):
                template = JINJA.from_string(config["value_template"])
                values = json.loads(latest[config["state_topic"]])
                shown[config["name"]] = template.render(value_json=values)
    return shown


def shows(broker, **sensors):
    wanted = {name.replace("_", " "): text for name, text in sensors.items()}
    wait_for(lambda: wanted.items() <= dashboard(broker).items())


def send(publisher, kitchen, is_fresh=(True, True)):
    publisher.publish(7, [kitchen, 18.25], [0.1, 0.5], [0, 2], is_fresh)


def wait_until_online(broker, times=1):
    wait_for(lambda: broker.payloads(STATUS).count("online") >= times)


@pytest.fixture(autouse=True)
def told(monkeypatch):
    """The warnings so far. Retries are quick, and the user's own settings are out of the way."""
    monkeypatch.delenv(PASSWORD, raising=False)
    monkeypatch.delenv(CA, raising=False)
    monkeypatch.setattr(mqtt, "_FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(mqtt, "_LAST_RETRY_S", 0.05)
    monkeypatch.setattr(mqtt, "_GOODBYE_S", 20)
    texts = []
    with warnings.catch_warnings(action="always", category=freshmote.FreshmoteWarning):
        warnings.showwarning = lambda message, *_: texts.append(str(message))
        yield texts


@pytest.fixture
def broker():
    with Broker() as broker:
        yield broker


@pytest.fixture
def publisher(broker):
    with Publisher(broker.url, "house", model()) as publisher:
        wait_until_online(broker)
        yield publisher


def test_each_state_shows_its_value_error_bar_and_age(broker, publisher, told):
    assert set(dashboard(broker).values()) == {"unavailable"}
    send(publisher, np.float32(21.5))
    shows(broker, kitchen="21.5", kitchen_error_bar="0.1", kitchen_age="0.0")
    shows(broker, hall="18.25", hall_error_bar="0.5", hall_age="60.0")
    assert broker.objects(STATE) == [{"kitchen": 21.5, "hall": 18.25}]
    assert broker.objects("freshmote/house/details")[0]["round"] == 7
    assert not {STATE, "freshmote/house/details"} & set(broker.retained())
    assert not told


def test_a_stale_state_is_unavailable_before_its_value_comes(broker, publisher):
    send(publisher, 20)
    shows(broker, kitchen="20.0", hall="18.25")
    before = len(broker.messages)
    send(publisher, 21, is_fresh=(True, False))
    shows(broker, kitchen="21.0", hall="unavailable", hall_age="60.0")
    assert broker.messages[before] == ("freshmote/house/fresh/hall", "offline")
    publisher.go_stale()
    wait_for(lambda: set(dashboard(broker).values()) == {"unavailable"})
    send(publisher, 22)
    shows(broker, kitchen="22.0", hall="18.25", hall_age="60.0")


def test_each_sensor_has_a_problem_entity_with_the_reason(broker):
    name = "it's {{ 7*7 }}"
    plant = {"time": "discrete", "A": [[0.5]], "range": 50, "noise": 1}
    nodes = [{"name": name, "C": [[1], [1]], "noise": 1}]
    settings = {"period": 1, "plant": plant, "node": nodes, "observer": {"diagnose": True}}
    with Publisher(broker.url, "house", freshmote.Scenario(settings)._model) as publisher:
        publisher.publish(0, [1], [1], [0], [True], {f"{name}.1": "ok", f"{name}.2": "stuck"})
        shows(broker, x1="1.0")
        latest, shown = dict(list(broker.messages)), {}
    for topic in latest:
        if re.fullmatch(CONFIG_TOPIC.replace("/sensor", "/binary_sensor"), topic):
            config = json.loads(latest[topic])
            assert config["device_class"] == "problem" and "state_class" not in config
            assert {latest[entry["topic"]] for entry in config["availability"]} == {"online"}
            state, attributes = (
                JINJA.from_string(config[template]).render(
                    value_json=json.loads(latest[config[at]])
                )
                for template, at in (
                    ("value_template", "state_topic"),
                    ("json_attributes_template", "json_attributes_topic"),
                )
            )
            shown[config["name"]] = state, "repeated" in json.loads(attributes)["reason"]
    assert shown == {f"{name}.1 problem": ("OFF", False), f"{name}.2 problem": ("ON", True)}


def test_what_is_not_a_number_is_null(broker, publisher):
    publisher.publish(0, [math.nan, 1], [1, math.inf], [None, 0], [True, True])
    shows(broker, kitchen="unavailable", kitchen_age="None", hall="1.0", hall_error_bar="None")
    assert broker.objects(STATE) == [{"kitchen": None, "hall": 1}]


def test_a_short_run_delivers_every_round_and_says_goodbye(broker):
    with Publisher(broker.url, "house", model()) as publisher:
        for k in range(50):
            send(publisher, k)
    wait_for(lambda: broker.payloads(STATUS) == ["online", "offline"])
    assert [values["kitchen"] for values in broker.objects(STATE)] == list(range(50))
    assert "online" not in broker.retained().values()


def test_a_killed_listener_leaves_its_will_and_the_next_starts_unavailable(broker):
    code = (
        "import sys, types; from freshmote._deploy.mqtt.publisher import Publisher;"
        "model = types.SimpleNamespace(states=['hall'], units=[''], period=1, every=1);"
        "model.radio = model.settings = model; model.diagnose = False;"
        "publisher = Publisher(sys.argv[1], 'house', model).__enter__();"
        "publisher.publish(0, [3], [1], [0], [True]); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", code, broker.url], stdin=subprocess.PIPE) as child:
        shows(broker, hall="3.0")
        child.kill()
    shows(broker, hall="unavailable")
    assert broker.retained()[STATUS] == "offline"
    with Publisher(broker.url, "house", model()):
        wait_until_online(broker, times=2)
        assert dashboard(broker)["hall"] == "unavailable"


@pytest.mark.parametrize("cue", [("homeassistant/status", "online"), (STATUS, "offline")])
def test_it_announces_again_for_home_assistant_or_after_anothers_will(broker, publisher, cue):
    send(publisher, 20)
    shows(broker, kitchen="20.0")
    broker.publish(*cue)
    wait_until_online(broker, times=2)
    assert len(broker.payloads("homeassistant/sensor/freshmote_house/hall/config")) == 2
    assert dashboard(broker)["kitchen"] == "20.0" and len(broker.payloads(STATE)) == 1


@pytest.mark.parametrize("is_there_at_first", [True, False])
def test_it_outlasts_the_broker_and_sends_nothing_old(broker, told, is_there_at_first):
    if not is_there_at_first:
        broker.stop()
    with Publisher(broker.url, "house", model()) as publisher:
        wait_until_online(broker, times=int(is_there_at_first))
        broker.stop()
        wait_for(lambda: told)
        for _ in range(1000):
            send(publisher, -1)
        wait_for(lambda: not publisher._updates)
        broker.messages.clear()
        broker.start()
        wait_until_online(broker)
        send(publisher, 20)
        shows(broker, kitchen="20.0")
    assert [values["kitchen"] for values in broker.objects(STATE)] == [20]
    assert len(told) == 2 and "cannot be reached" in told[0] and "is connected now" in told[1]


def test_rounds_do_not_pile_up_behind_a_stalled_broker(broker, publisher, monkeypatch):
    monkeypatch.setattr(mqtt, "_LONGEST_WAIT_S", 0.3)
    with broker.frozen():
        send(publisher, 1)
        wait_for(lambda: not publisher._updates)
        time.sleep(0.1)
        for _ in range(2000):
            send(publisher, -1)
        assert len(publisher._updates) < 300
        time.sleep(0.4)
    wait_for(lambda: not publisher._updates)
    monkeypatch.setattr(mqtt, "_LONGEST_WAIT_S", 20)
    send(publisher, 20)
    shows(broker, kitchen="20.0")
    assert -1 not in [values["kitchen"] for values in broker.objects(STATE)]


def test_a_broker_that_stops_answering_is_given_up(broker, publisher, told, monkeypatch):
    with broker.frozen(), monkeypatch.context() as patch:
        patch.setattr(mqtt_connection, "_ANSWER_S", 0.2)
        send(publisher, 1)
        assert "no answer" in wait_for(lambda: told)[0]
    wait_for(lambda: "is connected now" in told[-1])
    send(publisher, 20)
    shows(broker, kitchen="20.0")


def refusal(broker, url, told):
    with Publisher(url, "house", model()) as publisher:
        wait_for(lambda: told)
        send(publisher, 1)
        time.sleep(0.3)  # several more attempts
    assert not broker.messages and len(told) == 1
    return told.pop()


def delivers(broker, url):
    with Publisher(url, "house", model()) as publisher:
        wait_until_online(broker)
        send(publisher, 20)
        shows(broker, kitchen="20.0")


def test_the_password_comes_from_the_environment(told, monkeypatch):
    with Broker(login=("me@home", "sésame: open")) as broker:
        url = broker.url.replace("//", "//me%40home@")
        monkeypatch.setenv(PASSWORD, "barley")
        said = refusal(broker, url, told)
        assert "refused the login" in said and PASSWORD in said and "barley" not in said
        monkeypatch.setenv(PASSWORD, "sésame: open")
        delivers(broker, url)


def test_tls_checks_the_authority_and_the_host_name(told, monkeypatch, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for host in ("127.0.0.1", "other.test"):
        authority.issue_cert(host).private_key_and_cert_chain_pem.write_to_path(tmp_path / host)
    with Broker(certificate=tmp_path / "127.0.0.1") as broker:
        assert "mqtts://" in refusal(broker, broker.url.replace("mqtts", "mqtt"), told)
        assert CA in refusal(broker, broker.url, told)
        monkeypatch.setenv(CA, str(tmp_path / "ca.pem"))
        delivers(broker, broker.url)
    with Broker(certificate=tmp_path / "other.test") as broker:
        assert "mismatch" in refusal(broker, broker.url, told)


@pytest.mark.parametrize(
    ("url", "environment", "remedy"),
    [
        ("mqtt://me:secret@127.0.0.1", {}, PASSWORD),
        ("mqtt://me:secret/#@127.0.0.1", {}, PASSWORD),
        ("me:secret@127.0.0.1", {}, PASSWORD),
        ("mqtt://me:secret", {}, "HOST"),
        ("127.0.0.1:1883", {}, "mqtt://"),
        ("http://127.0.0.1", {}, "mqtt://"),
        ("mqtt://", {}, "HOST"),
        ("mqtt://a..b", {}, "HOST"),
        ("mqtt://[::1", {}, "HOST"),
        ("mqtt://127.0.0.1:0", {}, "PORT"),
        ("mqtt://127.0.0.1:65536", {}, "PORT"),
        ("mqtt://127.0.0.1/topic", {}, "goes on after"),
        ("mqtt://127.0.0.1", {PASSWORD: "secret"}, "names no user"),
        ("mqtt://127.0.0.1", {CA: "ca.pem"}, "not encrypted"),
        ("mqtts://127.0.0.1", {CA: "absent.pem"}, "absent.pem"),
        ("mqtts://127.0.0.1", {CA: __file__}, "PEM"),
    ],
)
def test_bad_settings_are_refused_at_once(url, environment, remedy, monkeypatch):
    for variable, value in environment.items():
        monkeypatch.setenv(variable, value)
    with pytest.raises(freshmote.InputError, match=remedy) as refused:
        Publisher(url, "house", model())
    assert "secret" not in str(refused.value)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.enums", None)
    with pytest.raises(freshmote.InputError, match=r"freshmote\[mqtt\]"):
        Publisher("mqtt://127.0.0.1", "house", model())


def test_names_stay_text(broker):
    states = ["a b", "a_b", "a/b", "a+b", "a#b", "A B", "a", "a-age", "küche", "kuche", "温度"]
    states += ["湿度", "🌡", "it's", '"q"', "x\\n", "{{ 7*7 }}", "'] }}{% x", "items", "age_s"]
    count = len(states)
    with Publisher(broker.url, "my häus/+#%\n\udcff", model(states)) as publisher:
        wait_for(lambda: len(dashboard(broker)) == 3 * count)
        publisher.publish(0, range(count), range(100, 100 + count), range(count), [True] * count)
        wait_for(lambda: "unavailable" not in dashboard(broker).values())
        shown = dashboard(broker)
    for at, state in enumerate(states):
        texts = [shown[state + suffix] for suffix in ("", " error bar", " age")]
        assert list(map(float, texts)) == [at, 100 + at, 30 * at]
    (values,) = broker.objects("freshmote/my häus%2F%2B%23%25%0A%ED%B3%BF/state")
    assert list(values) == states


def test_ids_differ_between_networks_and_do_not_depend_on_other_states():
    def ids(name, *states):
        return {config["unique_id"] for config in discovery(name, model(states)).values()}

    assert len(ids("a_b", "c") | ids("a", "b_c") | ids("a b", "c") | ids("a", "b c", "b/c")) == 15
    assert ids("a", "b c") < ids("a", "b/c", "b c")


def test_a_device_class_is_given_only_where_the_unit_settles_it():
    described = discovery("house", model("abcd", units=["°C", "%", "furlong", ""])).values()
    kinds = {c["name"]: (c.get("unit_of_measurement"), c.get("device_class")) for c in described}
    assert kinds["a"] == ("°C", "temperature") and kinds["a error bar"] == ("°C", None)
    assert [kinds[state] for state in "bcd"] == [("%", None), ("furlong", None), (None, None)]
    assert kinds["d age"] == ("s", "duration")


@pytest.mark.parametrize(("period", "seconds"), [(30, 90), (4.1, 13), (0.1, 10)])
def test_values_expire_after_three_rounds_in_whole_seconds(period, seconds):
    assert {c["expire_after"] for c in discovery("h", model(period=period)).values()} == {seconds}
