"""freshmote init"""

import argparse
from pathlib import Path

from .._errors import InputError
from .._scenario.text import quoted, suggestion

EXAMPLES = Path(__file__).parent.parent / "examples"


def main(arguments: argparse.Namespace) -> None:
    names = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    name = arguments.example.lower().removesuffix(".toml").replace("-", "_")
    if name not in names:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, names)}")
    sources = [EXAMPLES / f"{name}.toml", *EXAMPLES.glob(f"{name}_*.py")]
    for source in sources:
        target = Path(source.name)
        if target.is_symlink() or (target.exists() and target.read_bytes() != source.read_bytes()):
            raise InputError(f"{target}: exists already; move it, or work in another folder")
    for source in sources:
        Path(source.name).write_bytes(source.read_bytes())
    print(f"Wrote {' and '.join(source.name for source in sources)}. Next:")
    rounds = " --rounds 20" if name == "paper" else ""  # its plant doubles in every round
    print(f"  freshmote run {name}.toml --out out{rounds}")
