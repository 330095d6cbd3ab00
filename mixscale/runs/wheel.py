"""This package as a wheel, made from its installed files: no index, build tool or network."""

import base64
import hashlib
import re
import zipfile
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from mixscale.version import __version__

_PACKAGE = Path(__file__).parents[1]
_INFO = f"mixscale-{__version__}.dist-info"


@cache
def wheel_name() -> str:
    """Its build tag is a hash of the code, as MLflow reuses an environment of the same name."""
    digest = hashlib.sha256(b"".join(_package_files().values())).hexdigest()
    return f"mixscale-{__version__}-0{digest[:10]}-py3-none-any.whl"


def write_wheel(path: Path) -> None:
    """Write the wheel, in the binary distribution format 1.0 of the packaging specifications."""
    build = path.name.split("-")[2]
    form = "Wheel-Version: 1.0\nGenerator: mixscale\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    info = _metadata_files() | {"WHEEL": f"{form}Build: {build}\n"}
    files = _package_files() | {f"{_INFO}/{name}": text.encode() for name, text in info.items()}
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{_INFO}/RECORD"] = "".join([*record, f"{_INFO}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)


def _package_files() -> dict[str, bytes]:
    visible = (path for path in _PACKAGE.rglob("[!.]*") if path.is_file())
    paths = sorted(path for path in visible if path.parent.name != "__pycache__")
    return {path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes() for path in paths}


def _metadata_files() -> dict[str, str]:
    """The installed package's requirements, command and licence, under the code's own version."""
    files = {"METADATA": f"Metadata-Version: 2.1\nName: mixscale\nVersion: {__version__}\n"}
    try:
        installed = distribution("mixscale")
    except PackageNotFoundError:  # run from a source folder; the model's own pins must do
        return files
    if text := installed.read_text("METADATA") or installed.read_text("PKG-INFO"):
        files["METADATA"] = re.sub(r"(?m)^Version: .*", f"Version: {__version__}", text, count=1)
    for name in ("entry_points.txt", "licenses/LICENSE"):
        if text := installed.read_text(name):
            files[name] = text
    return files


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
