"""The files that one node's board needs."""

import hashlib
import json
from dataclasses import dataclass, field

from freshmote_boards import Board
from freshmote_bridge.toolchain import FIRMWARE, compile_firmware, compile_module, path_on_board

from ..._design.candidate import Candidate
from ..._design.configuration import Secrets, configuration
from ..._errors import InputError
from ..._scenario.code.user_code import UserCode, user_code
from ..keys import network_id
from ..ports.launcher import HOME, Launcher
from .firmware_modules import code_of, modules_in_use, names_taken, switches_of_image


@dataclass(frozen=True)
class Bundle:
    launcher: Launcher
    files: dict[str, bytes] = field(repr=False)  # by their path on the board
    user_code: UserCode = field(repr=False)
    takes_updates: bool = False


def _place(*contents: bytes) -> str:
    digest = hashlib.sha256(b"".join(hashlib.sha256(content).digest() for content in contents))
    return f"{HOME}/{digest.hexdigest()[:12]}"


def image_path(image: bytes) -> str:
    return _place(image) + ".bin"


def user_modules(candidate: Candidate, node: int, march: str) -> tuple[UserCode, dict[str, bytes]]:
    """The node's own code, and its compiled files by their path in the user's folder."""
    code, files = user_code(candidate.model, node), {}
    for place, module in code.modules.items():
        content = module.content
        try:
            if isinstance(content, str):
                content = compile_module(content.encode(), module.path.name, march)
        except SyntaxError as error:
            where = f"{candidate.model.where(node)}: {module.key}"
            raise InputError(f"{where}: {error}; correct it") from error
        files[f"{place}.mpy"] = content
    return code, files


def _require_free_names(where: str, code: UserCode, in_use: set[str]) -> None:
    taken = names_taken(in_use) | {FIRMWARE.name}
    for name, module in code.top_names.items():
        if name in taken:
            raise InputError(
                f"{where}: {module.key}: {module.path} would take the place of the module {name}, "
                "which the firmware needs; rename it, and correct the import"
            )


def bundle(candidate: Candidate, node: int, board: Board, march: str, secrets: Secrets) -> Bundle:
    model = candidate.model
    own, user = user_modules(candidate, node, march)
    config, tables = configuration(
        candidate, node, board, secrets, own.entries, lambda data: _place(data) + ".bin"
    )
    in_use = modules_in_use(config, switches_of_image(candidate, node, board))
    if "code" in config:
        config["code"] = code_of(model, node, board, config, own, in_use).hex()
    _require_free_names(model.where(node), own, in_use)
    carried = set(map(path_on_board, in_use))
    firmware = {path: code for path, code in compile_firmware(march).items() if path in carried}
    image = candidate.build.image_on(node, board)
    settings = json.dumps(config, ensure_ascii=False).encode()
    launcher = Launcher(
        network=network_id(secrets.key),
        node=model.nodes[node].name,
        firmware=_place(*firmware.values()),
        user=_place(*(part for path in sorted(user) for part in (path.encode(), user[path]))),
        image=image_path(image),
        config=_place(settings) + ".json",
    )
    files = {f"{launcher.firmware}/{path}": code for path, code in firmware.items()}
    files |= {f"{launcher.user}/{path}": code for path, code in user.items()}
    files |= tables | {launcher.image: image, launcher.config: settings}
    return Bundle(launcher, files, own, "code" in config)
