"""Reads one SunSpec model."""

from collections.abc import Collection

from pvheadroom.devices.blocks import BlockReader, ReadRegisters, Span, side_by_side
from pvheadroom.devices.points import HOLDING, Image
from pvheadroom.devices.reading import DeviceFault
from pvheadroom.devices.settings import Settings
from pvheadroom.devices.sunspec.chain import Member, read_optional
from pvheadroom.devices.sunspec.models import Model
from pvheadroom.devices.sunspec.vendors import habits_of

# By point name and number of the repeated block, which is None for the fixed part.
Values = dict[tuple[str, int | None], float]


class MapChanged(DeviceFault):
    """The chain must be explored again."""


class ModelReader:
    """Reads the header, values and scale factors of one model together, every time."""

    def __init__(
        self, model: Model, member: Member, settings: Settings, names: Collection[str] | None = None
    ) -> None:
        habits = habits_of(member.identity.manufacturer)
        self.model = model
        self._points = {
            key: point._replace(invalid=(*point.invalid, 0x8000))
            if key[0] in habits.signed_sentinel_in
            else point
            for key, point in model.points().items()
            if names is None or key[0] in names
        }
        self._word_order = settings.word_order
        self._has_floats = any(point.type == "f32" for point in self._points.values())
        self._low_word_first = self._has_floats and (settings.word_order or habits.word_order) == "low-first"
        spans = [Span(HOLDING, model.address, 2)]
        for (name, block), point in self._points.items():
            if name == "DCA" and ("DCV", block) in self._points:
                spans += side_by_side(point, self._points["DCV", block])
        self._reader = BlockReader(self._points.values(), spans)

    async def read(self, read: ReadRegisters) -> Values:
        """Empty if the device refuses the model."""
        image = await read_optional(self._reader, read)
        if not image:
            return {}
        header = image.get((HOLDING, self.model.address)), image.get((HOLDING, self.model.address + 1))
        if header != (self.model.id, self.model.length):
            raise MapChanged("its registers are not where they were; it may be restarting")
        if self._has_floats:
            self._check_word_order(image)
        return {key: point.value(image, self._low_word_first) for key, point in self._points.items()}

    def _check_word_order(self, image: Image) -> None:
        """The order is a setting of some devices, and only the right one gives a mains frequency."""
        if not (hertz := self._points.get(("Hz", None))):
            return
        if (
            40 < hertz.value(image, not self._low_word_first) < 70
            and not 40 < hertz.value(image, self._low_word_first) < 70
        ):
            if self._word_order:
                raise DeviceFault(
                    f'its values make no sense with word_order = "{self._word_order}"; remove that key'
                )
            self._low_word_first = not self._low_word_first
