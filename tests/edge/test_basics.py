"""Files, checked keys, column names and the program's frame."""

import errno

import pytest

from pvheadroom import InputError, __version__
from pvheadroom.cli import scan
from pvheadroom.columns import check_source_name, reading_name, sources_of, split_column, stored_name
from pvheadroom.files import read_toml, replacing, write_text
from pvheadroom.section import Section


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_toml_from_any_editor(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(f'name = "Süd"{newline}tilt = 30{newline}'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Süd", "tilt": 30}


@pytest.mark.parametrize(
    ("text", "hint"), [('a = "C:\\Users"', "single quotes"), ("a = “b”", "straight quotes")]
)
def test_toml_slips_get_a_hint(tmp_path, text, hint):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=hint):
        read_toml(tmp_path / "a.toml")


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    def fill_the_disk():
        with replacing(tmp_path / "a") as scratch:
            scratch.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    write_text(tmp_path / "a", "old")
    with pytest.raises(OSError, match=str(tmp_path / "a")):
        fill_the_disk()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_links_and_permissions(tmp_path):
    write_text(tmp_path / "a", "old")
    (tmp_path / "a").chmod(0o600)
    (tmp_path / "link").symlink_to("a")
    write_text(tmp_path / "link", "new")
    assert ((tmp_path / "a").read_text(), (tmp_path / "a").stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("value", [True, "1", float("nan"), float("inf"), 10**400, -1, [1]])
def test_section_refuses_what_is_no_number_in_range(value):
    with pytest.raises(InputError, match="here: period must be a number of at least 0"):
        Section({"period": value}, "here").number("period", low=0)


def test_section_names_a_misspelt_key():
    section = Section({"perod": 1}, "here")
    assert section.number("period", 2) == 2
    with pytest.raises(InputError, match=r"unknown key 'perod'.*'period'"):
        section.finish()


def test_longest_quantity_wins():
    assert split_column("p_ac_rated_barn") == ("p_ac_rated", "barn")
    assert sources_of("ghi", ["ghi", "ghi_clear", "ghi_low", "ghi_mast", "other"]) == {
        "": "ghi",
        "mast": "ghi_mast",
    }


def test_stored_names_keep_readings_apart_from_estimates():
    assert [stored_name(name) for name in ("ghi", "curtailed_east", "v_dc")] == [
        "ghi_measured",
        "curtailed_reported_east",
        "v_dc",
    ]
    assert [reading_name(name) for name in ("ghi_measured", "ghi", "p_available")] == ["ghi", None, None]


@pytest.mark.parametrize("name", ["", "low", "rated_1", "a\nb", " a", "x" * 65])
def test_names_that_would_spoil_a_column_are_refused(name):
    with pytest.raises(InputError):
        check_source_name(name, "here")


def test_overview_version_and_slips(cli):
    assert "fit array" in cli("--help").out
    assert cli("--version").out == f"pvheadroom {__version__}\n"
    assert cli().status == cli("fit").status == 2
    assert "Did you mean 'status'" in cli("statsu").err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (InputError("a: wrong"), 2, "a: wrong"),
        (PermissionError(13, "Permission denied", "a"), 2, "a: Permission denied"),
        (ModuleNotFoundError(name="scipy.optimize"), 2, "[host]"),
    ],
)
def test_failures_end_in_one_line(cli, monkeypatch, error, status, message):
    def fail(_):
        raise error

    monkeypatch.setattr(scan, "run", fail)
    outcome = cli("scan", "127.0.0.1")
    assert outcome.status == status
    assert message in outcome.err
    assert outcome.err.count("\n") == 1
