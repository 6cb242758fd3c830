"""The files that one node's board needs."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path

from freshmote_boards import Board
from freshmote_bridge.toolchain import compile_firmware, compile_module

from .._design.candidate import Candidate
from .._design.configuration import Secrets, configuration
from .._errors import InputError
from .._scenario import limits
from .._scenario.text import read_text
from .firmware_modules import modules_in_use
from .keys import network_id
from .launcher import HOME, Launcher


@dataclass(frozen=True)
class Bundle:
    launcher: Launcher
    files: dict[str, bytes] = field(repr=False)  # by their path on the board


def _place(*contents: bytes) -> str:
    digest = hashlib.sha256(b"".join(hashlib.sha256(content).digest() for content in contents))
    return f"{HOME}/{digest.hexdigest()[:12]}"


def image_path(image: bytes) -> str:
    return _place(image) + ".bin"


def user_modules(candidate: Candidate, node: int, march: str) -> dict[Path, tuple[str, bytes]]:
    """Each of the node's own files: its module's name on the board, and its compiled code."""
    spec = candidate.model.nodes[node]
    keys = {sensor.file: "sensor.file" for sensor in spec.sensors} | {spec.app: "app"}
    modules: dict[Path, tuple[str, bytes]] = {}
    for path, key in keys.items():
        try:
            if path:
                source = read_text(path, limits.SCENARIO_BYTES).content.encode()
                modules[path] = (
                    f"freshmote_user{len(modules)}",
                    compile_module(source, path.name, march),
                )
        except (InputError, SyntaxError) as error:
            remedy = "; correct it" if isinstance(error, SyntaxError) else ""
            raise InputError(f"{candidate.model.where(node)}: {key}: {error}{remedy}") from error
    return modules


def bundle(candidate: Candidate, node: int, board: Board, march: str, secrets: Secrets) -> Bundle:
    model, images = candidate.model, candidate.build.images
    modules = user_modules(candidate, node, march)
    names = {path: name for path, (name, _) in modules.items()}
    config, tables = configuration(
        candidate, node, board, secrets, names, lambda data: _place(data) + ".bin"
    )
    in_use = modules_in_use(config, bool(images.gain_table(node)))
    firmware = {
        path: code for path, code in compile_firmware(march).items() if Path(path).stem in in_use
    }
    user = {f"{name}.mpy": code for name, code in modules.values()}
    image = candidate.build.image_on(node, board)
    settings = json.dumps(config, ensure_ascii=False).encode()
    launcher = Launcher(
        network=network_id(secrets.key),
        node=model.nodes[node].name,
        firmware=_place(*firmware.values()),
        user=_place(*user.values()),
        image=image_path(image),
        config=_place(settings) + ".json",
    )
    files = {f"{launcher.firmware}/{path}": code for path, code in firmware.items()}
    files |= {f"{launcher.user}/{path}": code for path, code in user.items()}
    return Bundle(launcher, files | tables | {launcher.image: image, launcher.config: settings})
