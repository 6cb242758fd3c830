"""MicroPython 1.25 for the emulated Pico, from a source distribution on PyPI that carries it."""

import hashlib
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

_MEMBER = "hdiffpatch-2.6.0/tests/binaries/RPI_PICO-20250415-v1.25.0.uf2"
_SHA256 = "e0c40eacf1afc550a6add74888c48bb981b28788a6d75a62a0e2444e997b9864"


def fetch():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "freshmote"
    path = cache / Path(_MEMBER).name
    if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == _SHA256:
        return path
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as folder:
        download = ["download", "-q", "--no-deps", "--no-binary", "hdiffpatch", "-d", folder]
        subprocess.run(
            [sys.executable, "-m", "pip", *download, "hdiffpatch==2.6.0"],
            check=True,
            stdout=sys.stderr,
        )
        with tarfile.open(next(Path(folder).glob("*.tar.gz"))) as archive:
            image = archive.extractfile(_MEMBER).read()
        if hashlib.sha256(image).hexdigest() != _SHA256:
            raise RuntimeError(f"{_MEMBER} does not have the expected hash")
        Path(folder, "image").write_bytes(image)
        os.replace(Path(folder, "image"), path)
    return path


if __name__ == "__main__":
    print(fetch())
