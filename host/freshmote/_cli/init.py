"""freshmote init"""

import argparse
from pathlib import Path

from .._errors import InputError
from .._scenario.text import quoted, suggestion

EXAMPLES = Path(__file__).parent.parent / "examples"
_LOG = "workshop"


def main(arguments: argparse.Namespace) -> None:
    names = sorted([_LOG, *(path.stem for path in EXAMPLES.glob("*.toml"))])
    name = arguments.example.lower().removesuffix(".toml").removesuffix(".csv").replace("-", "_")
    if name not in names:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, names)}")
    if name == _LOG:
        from .._fit import example_log

        files = {f"{name}.csv": example_log.text().encode()}
        next_step = f"fit {name}.csv {example_log.FLAGS} --out {name}.toml"
    else:
        sources = [EXAMPLES / f"{name}.toml", *EXAMPLES.glob(f"{name}_*.py")]
        files = {source.name: source.read_bytes() for source in sources}
        rounds = " --rounds 20" if name == "paper" else ""  # its plant doubles in every round
        next_step = f"run {name}.toml --out out{rounds}"
    for file, content in files.items():
        target = Path(file)
        if target.is_symlink() or (target.exists() and target.read_bytes() != content):
            raise InputError(f"{target}: exists already; move it, or work in another folder")
    for file, content in files.items():
        Path(file).write_bytes(content)
    print(f"Wrote {' and '.join(files)}. Next:")
    print(f"  freshmote {next_step}")
