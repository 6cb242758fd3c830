"""Tells whether a flashed board still holds what the scenario and its files would give it."""

import json
from typing import Any

from ..._design.candidate import Candidate
from ..._design.configuration import Secrets
from ..flash.bundle import bundle, image_path
from ..ports.launcher import Launcher
from ..ports.probe import Found
from ..ports.repl import BoardError, RemoteError, Repl

_SETTINGS = {"sensors": "sensor settings", "radio": "radio settings", "sleep": "power settings"}


def require_unchanged(
    repl: Repl, found: Found, held: Launcher, candidate: Candidate, node: int
) -> None:
    if held.image != image_path(candidate.build.image_on(node, found.board)):
        raise BoardError("the board holds another design; run `freshmote flash` again")
    config, secrets = _configuration(repl, held)
    fresh = bundle(candidate, node, found.board, found.march, secrets)
    wanted = json.loads(fresh.files[fresh.launcher.config])
    keys = [key for key in wanted | config if wanted.get(key) != config.get(key)]
    changed = [_SETTINGS.get(key, "app settings") for key in keys]
    if held.user != fresh.launcher.user:
        changed.append("sensor or app code")
    # Other settings bring other modules, which is not worth a mention of its own.
    if "version" in keys or (held.firmware != fresh.launcher.firmware and not changed):
        raise BoardError("the board has another firmware; run `freshmote flash` again")
    if changed:
        raise BoardError(
            f"its {' and '.join(dict.fromkeys(changed))} changed since the board was flashed; "
            "run `freshmote flash` again"
        )


def _configuration(repl: Repl, held: Launcher) -> tuple[dict[str, Any], Secrets]:
    """The board's own secrets serve for the comparison, so `drive` needs no key or password."""
    try:
        config = json.loads(repl.value(f"with open({held.config!r},'rb') as f:print(f.read())"))
        password = (config["radio"] or {}).get("password", "")
        return config, Secrets(bytes.fromhex(config["key"]), password)
    except (RemoteError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise BoardError("the board's settings are damaged; run `freshmote flash` again") from error
