"""The manual's examples run, and its links lead somewhere.

Blocks fenced `sh` and `python` run in order in an empty folder. A block after `<!-- file: NAME -->` is
written there. Blocks fenced `console` need a device, another host or an install, and are only parsed.
"""

import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from pvheadroom.cli.main import COMMANDS, build_parser
from pvheadroom.columns import QUANTITIES

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n+)?```(\w*)\n(.*?)^```$", re.M | re.S)


def runnable(page):
    return [block for block in BLOCK.findall(PAGES[page]) if block[0] or block[1] in ("sh", "python")]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)])
def test_examples_run(page, tmp_path):
    environment = {**os.environ, "PATH": os.environ["PATH"] + os.pathsep + str(Path(sys.executable).parent)}
    for name, language, code in runnable(page):
        if name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(code, encoding="utf-8")
            continue
        command = (
            ["bash", "-euo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        )
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"


def test_commands_that_cannot_run_here_at_least_parse():
    parsed = 0
    for text in PAGES.values():
        for line in re.findall(r"^\$ (?:sudo )?pvheadroom (.*)", text.replace("\\\n", " "), re.M):
            words = shlex.split(re.split(r" [|>&#]", line)[0])
            length = 2 if " ".join(words[:2]) in COMMANDS else 1
            build_parser(" ".join(words[:length])).parse_args(words[length:])
            parsed += 1
    assert parsed > 10


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", PAGES[page])):
        path = ((ROOT / page).parent / target).resolve() if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_page_is_listed_in_the_readme():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_every_column_is_explained():
    assert [name for name in QUANTITIES if f"`{name}`" not in PAGES["docs/reference/columns.md"]] == []


def test_every_listed_python_name_exists_and_is_documented():
    rows = re.findall(r"^\| `(pvheadroom[\w.]*)` \| (.*?) \|", PAGES["docs/reference/python.md"], re.M)
    assert len(rows) > 10
    for module, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert getattr(import_module(module), name).__doc__, name


def test_every_flag_of_a_model_is_explained():
    modules = [
        import_module(f"pvheadroom.{name}")
        for name in ("models.estimator", "models.ghi", "models.netload", "models.forecast")
    ]
    words = [
        word
        for module in modules
        for name in dir(module)
        if name.endswith("FLAGS")
        for word in getattr(module, name)
    ]
    assert len(words) > 25
    assert [word for word in words if not re.search(f"`{word}[`:]", PAGES["docs/reference/flags.md"])] == []
