"""Finds the SunSpec marker and walks the chain of models behind it."""

from collections.abc import Sequence
from typing import NamedTuple

from pvheadroom.devices.blocks import BlockReader, ReadRegisters, Span
from pvheadroom.devices.points import HOLDING, Image, text
from pvheadroom.devices.reading import DeviceFault, Identity, NoReply, Refused
from pvheadroom.devices.sunspec.models import COMMON, COMMON_TEXTS, INVERTERS, METERS, WEATHER, Model

MARKER = (0x5375, 0x6E53)
BASES = (40000, 0, 50000)
END = 0xFFFF
MOST_MODELS = 200
ROLES = {"inverter": INVERTERS, "meter": METERS, "weather": WEATHER}
_BUSY = (5, 6, 10, 11)


class NotSunSpec(DeviceFault):
    """The unit answers, but has no marker."""


class Member(NamedTuple):
    """One device of a chain: a common model and those up to the next. `texts` are the common model's."""

    texts: dict[str, str]
    models: tuple[Model, ...]

    @property
    def identity(self) -> Identity:
        return Identity(*(self.texts.get(name, "") for name in ("Mn", "Md", "Vr", "SN")))

    def first(self, ids: Sequence[int]) -> Model | None:
        return next((model for wanted in ids for model in self.models if model.id == wanted), None)


async def find_base(read: ReadRegisters, bases: Sequence[int] = BASES) -> int:
    silence: DeviceFault | None = None
    for base in bases:
        try:
            if tuple(await read(HOLDING, base, 2)) == MARKER:
                return base
        except Refused as refusal:
            if refusal.code in _BUSY:
                raise
            if not refusal.lasting:
                silence = silence or refusal
        except NoReply as fault:
            silence = silence or fault
    raise silence or NotSunSpec(
        "this unit answers but is not SunSpec; SMA serves SunSpec at unit 126, Kostal at 71, "
        "and other makes need it switched on or a profile of their own"
    )


async def _header(read: ReadRegisters, address: int, base: int) -> Sequence[int]:
    """ID and L. Devices also end a chain by refusing the read, failing, or keeping silent."""
    for _ in range(2):
        try:
            return await read(HOLDING, address, 2)
        except Refused as refusal:
            if refusal.lasting:
                return END, 0
            if refusal.code in _BUSY[:2]:
                raise
        except NoReply:
            pass
    await read(HOLDING, base, 2)  # raises if the device has gone, rather than its chain ended
    return END, 0


async def walk(read: ReadRegisters, base: int) -> list[Model]:
    """Reads headers only, since some models refuse to be read."""
    models: list[Model] = []
    address = base + 2
    while address + 2 <= 0x10000 and len(models) < MOST_MODELS:
        model_id, length = await _header(read, address, base)
        model = Model(model_id, address, length)
        if model_id in (0, END) or model.end > 0x10000:
            break
        models.append(model)
        address = model.end
    return models


async def read_optional(reader: BlockReader, read: ReadRegisters) -> Image:
    try:
        return await reader.read(read)
    except Refused as refusal:
        if refusal.lasting:
            return {}
        raise


async def read_texts(read: ReadRegisters, places: Sequence[tuple[int, int]]) -> list[str]:
    """The strings at these (address, size); one that is refused is empty."""
    image = await read_optional(BlockReader([], [Span(HOLDING, *place) for place in places]), read)
    return [text(image, *place) for place in places]


async def explore(read: ReadRegisters, base: int) -> list[Member]:
    """Every device in the chain. A second common model starts another, such as an inverter's meter."""
    groups: list[list[Model]] = []
    for model in await walk(read, base):
        if model.id == COMMON or not groups:
            groups.append([])
        groups[-1].append(model)
    members = []
    for group in groups:
        common = group[0]
        places = {
            name: (common.address + offset, size)
            for name, (offset, size) in COMMON_TEXTS.items()
            if common.id == COMMON and common.address + offset + size <= common.end
        }
        texts = await read_texts(read, list(places.values()))
        members.append(Member(dict(zip(places, texts, strict=True)), tuple(group)))
    return members
