"""Installed outside the checkout and without extras, the package runs the gateway."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*words, cwd, status=0):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, cwd=cwd, env=CLEAN)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def served_plant(config):
    """A simulated plant on a free port, and the configuration of a gateway that reads it."""
    words = ["simulate", "--tcp", "127.0.0.1:0", "--config", config, "--seconds", "300"]
    with subprocess.Popen([sys.executable, "-m", "pvheadroom", *words]) as plant:
        try:
            while not config.exists():
                assert plant.poll() is None
                time.sleep(0.1)
            yield
        finally:
            plant.terminate()


@pytest.fixture(scope="module")
def sources(tmp_path_factory, program):
    """A repository of the working tree's files, and what `build` makes of it."""
    folder = tmp_path_factory.mktemp("source")
    left_out = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder, ignore=left_out, dirs_exist_ok=True)
    git = [
        program("git"),
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "-c",
        "commit.gpgsign=false",
    ]
    for words in (["init"], ["add", "."], ["commit", "-m", "test"]):
        run(*git, *words, cwd=folder)
    run(sys.executable, "-m", "build", cwd=folder)
    [wheel], [sdist] = folder.glob("dist/*-cp310-abi3-*.whl"), folder.glob("dist/*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{folder.as_uri()}"}


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_install_without_extras_runs_the_gateway(source, sources, tmp_path, cli):
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run(tmp_path / "venv/bin/pip", "install", sources[source], cwd=tmp_path)
    command = tmp_path / "venv/bin/pvheadroom"
    assert "[host]" in run(command, "fit", "array", "--module", "x", "-o", "x.json", cwd=tmp_path, status=2)

    assert (
        cli(
            "fit", "array", "--module", "Sharp NU-U235F2", "--series", 12, "-o", tmp_path / "site.json"
        ).status
        == 0
    )
    config = tmp_path / "gateway.toml"
    with served_plant(config):
        run(command, "install", config, "site.json", cwd=tmp_path)
        with subprocess.Popen([command, "run", config], cwd=tmp_path, env=CLEAN) as gateway:
            try:
                deadline, values = time.monotonic() + 60, {}
                while not values.get("p_available") and time.monotonic() < deadline:
                    printed = subprocess.run(
                        [command, "status", config, "--json"], capture_output=True, env=CLEAN
                    ).stdout
                    values = json.loads(printed or "{}").get("values") or {}
            finally:
                gateway.send_signal(signal.SIGTERM)
    assert gateway.returncode == 0
    assert values["p_available"] >= 0.99 * values["v_dc"] * values["i_dc"] > 0
