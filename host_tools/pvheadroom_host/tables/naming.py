"""Which of a file's columns are which of ours."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pvheadroom.columns import QUANTITIES, column_name, reading_name, split_column
from pvheadroom.errors import did_you_mean
from pvheadroom.files import read_toml
from pvheadroom_host.tables.cells import Cells
from pvheadroom_host.tables.options import ReadOptions
from pvheadroom_host.tables.units import RATE_OF, UNITS, as_unit

METER_SIDES = {"p_import": 1, "p_export": -1}
_AVERAGE = re.compile(r"[ _.]*[(\[]?(?<![a-z])(avg|mean|average|smp)[)\]]?$", re.I)
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
_PHASE_AFTER_UNIT = re.compile(r" (k?Wh?) \(([ABC])\)$")
# Beside a mean, loggers store figures about it. Those are no further sensors.
_STATISTIC = re.compile(r"[ _](min|max|std|stdev|sd|tmn|tmx|flags?|qc|status|units?)$", re.I)
_UNIT_AT_END = re.compile(r"(?: in |\s*[/,]\s*|[ _])([^ _]+)$")

Terms = list[tuple[int, int]]  # (sign, place of a column), to be added up


class Header(NamedTuple):
    text: str
    stem: str  # without the unit
    unit: str  # a key of UNITS, or empty


class Choice(NamedTuple):
    terms: Terms
    how: str  # "named", "mapped" or "recognised"


@cache
def _lexicon() -> dict[str, Any]:
    return read_toml(Path(__file__).with_name("vocabulary.toml"))


@cache
def _vocabulary() -> dict[str, Any]:
    return {name: entry for name, entry in _lexicon().items() if quantity_of(name)}


def quantity_of(name: str) -> str | None:
    return name if name in METER_SIDES else (split_column(name) or (None,))[0]


def unit_of(name: str) -> str:
    """The unit of one of our columns."""
    return "W" if name in METER_SIDES else QUANTITIES[quantity_of(name) or ""].unit


def fits(unit: str, name: str) -> bool:
    return unit_of(name) in (UNITS[unit].base, RATE_OF.get(UNITS[unit].base))


def _our_name(stem: str) -> str | None:
    """`p_ac_Roof` for `P AC Roof`, `v_dc_s1` for `s1_v_dc`."""
    if _STATISTIC.search(stem):
        return None
    if stem in METER_SIDES or split_column(stem):
        return stem
    joined = re.sub(r"[ -]+", "_", stem.removeprefix("sensor."))
    if split := split_column(joined.lower()):
        # `Clear sky GHI` and `Curtailed energy` only begin with one of our words.
        prose = split[1] and " " in stem and not unit_of(split[0])
        return None if prose else column_name(split[0], joined[len(split[0]) + 1 :])
    parts = re.fullmatch(r"([a-z]+\d+)_(.+)", joined, re.I)
    return column_name(parts[2].lower(), parts[1]) if parts and parts[2].lower() in QUANTITIES else None


def _split_header(text: str, *, letters_are_units: bool) -> Header:
    text_alone, number = re.fullmatch(r"(.*?)( #\d+)?", text, re.S).groups("")  # type: ignore[union-attr]
    stem = _PHASE_AFTER_UNIT.sub(r" \2 (\1)", _AVERAGE.sub("", text_alone) or text_alone)
    for bracket in _BRACKETS.finditer(stem):
        if unit := as_unit(bracket[1]):
            return Header(text, stem[: bracket.start()] + stem[bracket.end() :] + number, unit)
    for at in range(1, len(stem)):
        end = _UNIT_AT_END.match(stem, at)
        if end and (unit := as_unit(end[1])) and (len(end[1]) > 1 or letters_are_units):
            name = _our_name(stem[:at])
            if name is None or fits(unit, name):
                return Header(text, stem[:at] + number, unit)
    # Dashboards name a series after its unit: `kWh.first`.
    lead = stem.partition(".")[0]
    implied = (unit for unit, pattern in _lexicon()["implied"].items() if re.fullmatch(pattern, _words(stem)))
    return Header(text, stem + number, lead if lead in UNITS and len(stem) > 1 else next(implied, ""))


def _with_unit(header: Header, unit: str) -> Header:
    """A unit that we do not know stays in the name, in brackets, just as if the header had held it."""
    if header.unit or not unit:
        return header
    if unit in UNITS:
        return header._replace(unit=unit)
    stem, mark, number = header.stem.partition(" #")
    return header._replace(stem=f"{stem} ({unit}){mark}{number}")


def split_headers(texts: Sequence[str], units: Sequence[str]) -> list[Header]:
    """`units` come from a row of units or from the cells, and count where a header has none."""
    headers = [_split_header(text, letters_are_units=True) for text in texts]
    # Beside p_ac_E, p_ac_W is the west roof and not watts.
    if any(_our_name(header.stem) and re.search(r"_[a-z]$", header.stem, re.I) for header in headers):
        headers = [_split_header(text, letters_are_units=not _our_name(text)) for text in texts]
    return [_with_unit(header, unit) for header, unit in zip(headers, units, strict=True)]


def _find_header(text: str, headers: Sequence[str]) -> int | None:
    wanted = " ".join(text.split())
    stems = [header.stem for header in split_headers(headers, [""] * len(headers))]
    for names, key in ((headers, str), (headers, str.casefold), (stems, str.casefold)):
        if len(found := [place for place, name in enumerate(names) if key(name) == key(wanted)]) == 1:
            return found[0]
    return None


def terms_of(expression: str, name: str, headers: Sequence[str], cells: Cells) -> Terms:
    """The columns of `--column name="A + B - C"`. A header may itself hold a plus or a minus."""
    if (place := _find_header(expression, headers)) is not None:
        return [(1, place)]
    pieces = re.split(
        r"( [-+] )", " - " + expression[1:] if expression.startswith("-") else " + " + expression
    )[1:]
    terms: Terms = []
    while pieces:
        for end in range(len(pieces), 1, -2):
            if (place := _find_header("".join(pieces[1:end]), headers)) is not None:
                terms.append((-1 if "-" in pieces[0] else 1, place))
                pieces = pieces[end:]
                break
        else:
            raise cells.error(
                f"--column {name}: no column {pieces[1]!r}.{did_you_mean(pieces[1], headers)} "
                f"Columns found: {', '.join(map(repr, headers))}."
            )
    return terms


def _words(stem: str) -> str:
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z]\b)", " ", stem.removeprefix("sensor."))
    # What follows a bar is a device, a spaced slash a statistic, and two underscores a sensor's number.
    name = re.split(r" [|/] |__\d+$", spaced)[0]
    return " ".join(re.sub(r"[\W_]", " ", name.lower()).split())


def _recognise(quantity: str, headers: dict[int, Header]) -> dict[str, Choice]:
    """Power is taken before energy, and nothing where two columns have an equal claim."""
    for as_energy in (False, True):
        suited = {
            place: _words(header.stem)
            for place, header in headers.items()
            if (
                fits(header.unit, quantity) and (UNITS[header.unit].base in RATE_OF) == as_energy
                if header.unit
                else not as_energy
            )
        }
        for pattern in _vocabulary()[quantity]["is"]:
            found = [
                (hit.groupdict().get("source") or "", place)
                for place, words in suited.items()
                if (hit := re.fullmatch(pattern, words))
            ]
            if len({source for source, _ in found}) < len(found):
                return {}
            if found and (len(found) == 1 or quantity in METER_SIDES):
                return {quantity: Choice([(1, place) for _, place in found], "recognised")}
            if found:
                return {
                    column_name(quantity, source): Choice([(1, place)], "recognised")
                    for source, place in found
                }
    return {}


def resembles(header: Header) -> list[str]:
    """Our columns that this one might be."""
    suited = [quantity for quantity in _vocabulary() if not header.unit or fits(header.unit, quantity)]
    words = _words(header.stem)
    return [quantity for quantity in suited if re.search(_vocabulary()[quantity].get("like", "$^"), words)]


def is_reading(header: Header) -> bool:
    """Whether the header names one of our quantities, in our words or another's."""
    words = _words(header.stem)
    patterns = (pattern for entry in _vocabulary().values() for pattern in entry["is"])
    return bool(_our_name(header.stem) or any(re.fullmatch(pattern, words) for pattern in patterns))


def export_columns(headers: Sequence[str], *, estimates: bool) -> dict[str, Choice]:
    """A gateway's export holds readings and estimates side by side, under exactly our names."""
    names = (
        header if estimates and split_column(header) else None if estimates else reading_name(header)
        for header in headers
    )
    return {name: Choice([(1, place)], "named") for place, name in enumerate(names) if name}


def choose_columns(
    cells: Cells, headers: Sequence[Header], options: ReadOptions, chosen: dict[str, Choice] | None
) -> dict[str, Choice]:
    """Our name -> the file's columns: what the user maps, then our own names, then the vocabulary."""
    texts = [header.text for header in headers]
    mapped = {}
    for name, expression in options.columns.items():
        if name != "time":
            if quantity_of(name) is None:
                raise cells.error(
                    f"--column: {name!r} is not one of our names.{did_you_mean(name, QUANTITIES)}"
                )
            mapped[name] = Choice(terms_of(expression, name, texts, cells), "mapped")
    if chosen is not None:
        return chosen | mapped
    taken = {place for choice in mapped.values() for _, place in choice.terms}
    free = {place: header for place, header in enumerate(headers) if place not in taken}
    chosen = {}
    for place, header in list(free.items()):
        stem = re.sub(r" #\d+$", "", header.stem)
        name = _our_name(_BRACKETS.sub("", stem)) or ""
        if name and name not in mapped:
            if name in chosen:
                other = texts[chosen[name].terms[0][1]]
                raise cells.error(
                    f'{other!r} and {header.text!r} are both {name}. Choose with --column {name}="{other}".'
                )
            if (
                (bracket := _BRACKETS.search(stem))
                and unit_of(name)
                and not {name, header.text} & set(options.units)
            ):
                raise cells.error(
                    f"{bracket[1]!r} in {header.text!r} is no unit we know. Give --unit "
                    f"{name}={unit_of(name)} or another."
                )
            chosen[name] = Choice([(1, place)], "named")
            del free[place]
    chosen |= mapped
    for quantity in _vocabulary():
        present = {quantity_of(name) for name in chosen}
        if quantity not in present and not (quantity in METER_SIDES and "p_net" in present):
            chosen |= _recognise(quantity, free)
    return chosen
