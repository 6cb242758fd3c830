"""Where the broker is and how to log in, from a URL and the environment."""

import os
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from ..._errors import InputError

PASSWORD_VARIABLE = "FRESHMOTE_MQTT_PASSWORD"
CA_VARIABLE = "FRESHMOTE_MQTT_CA"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    user: str | None
    password: bytes | None = field(repr=False)
    tls: ssl.SSLContext | None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(url: str) -> Address:
    """No message repeats the URL, since a mistyped one may hold a password anywhere."""
    if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
        raise InputError(
            "--mqtt: the URL holds a password, which other users of this computer can see; "
            f"write mqtt://USER@HOST, and put the password in {PASSWORD_VARIABLE}"
        )
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")  # as the resolver will
        user = unquote(parts.username or "", errors="strict")
    except ValueError:
        raise _malformed("has a host, port or user that cannot be read") from None
    if parts.scheme not in _PORTS or not host:
        raise _malformed("does not start with mqtt:// or mqtts:// and a host")
    if port == 0 or " " in host or not (url + user).isprintable():
        raise _malformed("has a host, port or user that cannot be read")
    if parts.path not in ("", "/") or parts.query or parts.fragment:
        raise _malformed("goes on after the host and port")
    password = os.fsencode(os.environ.get(PASSWORD_VARIABLE, "")) or None
    if password and not user:
        raise InputError(
            f"--mqtt: {PASSWORD_VARIABLE} is set, but the URL names no user; "
            f"write {parts.scheme}://USER@HOST, or unset it"
        )
    return Address(host, port or _PORTS[parts.scheme], user or None, password, _tls(parts.scheme))


def _malformed(problem: str) -> InputError:
    return InputError(
        f"--mqtt: the URL {problem}; write mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS"
    )


def _tls(scheme: str) -> ssl.SSLContext | None:
    authority = os.environ.get(CA_VARIABLE) or None
    if scheme == "mqtt":
        if authority:  # the user expects encryption, and would get none
            raise InputError(
                f"--mqtt: {CA_VARIABLE} is set, but mqtt:// is not encrypted; "
                "write mqtts://, or unset it"
            )
        return None
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(
            f"{authority}: cannot be read as a certificate ({error.strerror}); "
            f"set {CA_VARIABLE} to the PEM file of the authority that signed the broker's"
        ) from error
