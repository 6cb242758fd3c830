"""Every node's new files as one bundle, laid out as the firmware's update/messages.py says."""

import hashlib
import json
import struct
from collections.abc import Mapping, Sequence
from typing import Any

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._design.candidate import Candidate
from ..._design.configuration import Secrets, configuration
from ..._errors import InputError
from ..._scenario.code.user_code import user_code
from ..flash.firmware_modules import code_of, modules_in_use, switches_of_image

messages = stock_firmware().update.messages
_MOST_BYTES = 400_000  # the smallest boards have some 800 kB for all their files


def _name(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def place(data: bytes) -> str:
    return formats.UPDATE_FILES + _name(data)


def package(image: bytes, config: Mapping[str, Any], tables: Mapping[str, bytes]) -> bytes:
    """Frames are not encrypted, so the secrets are left out. A mote keeps those that it has."""
    public = {name: value for name, value in config.items() if name not in ("key", "code")}
    public["radio"] = {name: v for name, v in config["radio"].items() if name != "password"}
    files = [image, json.dumps(public, ensure_ascii=False).encode(), *tables.values()]
    listing = json.dumps([[_name(data), len(data)] for data in files]).encode()
    return b"".join([struct.pack("<H", len(listing)), listing, *files])


def joined(packages: Sequence[bytes], codes: Sequence[bytes]) -> bytes:
    entries, start = [], 4 + struct.calcsize(messages.ENTRY) * len(packages)
    for one, code in zip(packages, codes, strict=True):
        entries.append(struct.pack(messages.ENTRY, start, len(one), code[:8], code[8:]))
        start += len(one)
    return b"".join([struct.pack("<I", len(packages)), *entries, *packages])


def bundle_for(candidate: Candidate) -> bytes:
    model, packages, codes = candidate.model, [], []
    if not model.radio.updates:
        raise InputError(
            f"{model.label}: radio.updates: is not true; set it, here and in the scenario that "
            "the motes are flashed from"
        )
    for node, spec in enumerate(model.nodes):
        if spec.board is None or model.radio.on(spec.board) is None:
            raise InputError(
                f"{model.where(node)}: board: an update is made for each mote's board, and goes "
                "by its radio; name a board that has one, and check [radio]"
            )
        own = user_code(model, node)
        secrets = Secrets(b"", "")
        config, tables = configuration(candidate, node, spec.board, secrets, own.entries, place)
        modules = modules_in_use(config, switches_of_image(candidate, node, spec.board))
        codes.append(code_of(model, node, spec.board, config, own, modules))
        packages.append(package(candidate.build.image_on(node, spec.board), config, tables))
    bundle = joined(packages, codes)
    if len(bundle) > _MOST_BYTES:
        raise InputError(
            f"{model.label}: the motes' parameters take {len(bundle):,} bytes together, and each "
            f"has room for {_MOST_BYTES:,}; use `freshmote flash`"
        )
    return bundle
