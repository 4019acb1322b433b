"""Wheels of this checkout and of what it needs, packed from what is installed, so that no test downloads."""

import importlib.metadata
import zipfile
from pathlib import Path

from packaging.requirements import Requirement

import pvheadroom
from pvheadroom.files import read_toml


def _needs(requirements):
    parsed = map(Requirement, requirements or ())
    return [need.name for need in parsed if not need.marker or need.marker.evaluate({"extra": ""})]


def _pack(folder, name, version, files, texts):
    stem = f"{name.replace('-', '_')}-{version}"
    texts = {
        **texts,
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: false\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w", strict_timestamps=False) as wheel:
        for inside, path in files.items():
            if "__pycache__" not in inside and "/tests/" not in inside and path.is_file():
                wheel.write(path, inside)
        for file, text in texts.items():
            wheel.writestr(f"{stem}.dist-info/{file}", text)
    return Path(wheel.filename)


def pack_wheels(folder, checkout):
    """Returns pvheadroom's own."""
    folder.mkdir()
    requirements = read_toml(checkout / "pyproject.toml")["project"]["dependencies"]
    wanted = _needs(requirements)
    for name in wanted:
        found = importlib.metadata.distribution(name)
        wanted += [need for need in _needs(found.requires) if need not in wanted]
        files = {str(file): Path(file.locate()) for file in found.files}
        files = {
            inside: path for inside, path in files.items() if ".dist-info" not in inside and inside[0] != "."
        }
        _pack(folder, name, found.version, files, {"METADATA": found.read_text("METADATA")})
    package = Path(pvheadroom.__file__).parent
    heading = f"Metadata-Version: 2.1\nName: pvheadroom\nVersion: {pvheadroom.__version__}\n"
    texts = {
        "METADATA": heading + "".join(f"Requires-Dist: {line}\n" for line in requirements),
        "entry_points.txt": "[console_scripts]\npvheadroom = pvheadroom.cli.main:main\n",
    }
    files = {str(path.relative_to(package.parent)): path for path in package.rglob("*")}
    return _pack(folder, "pvheadroom", pvheadroom.__version__, files, texts)
