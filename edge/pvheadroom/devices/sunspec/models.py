"""Where the points lie in each model (SunSpec Device Information Model Specification 1.2)."""

from collections.abc import Mapping
from typing import NamedTuple

from pvheadroom.devices.points import SIZES, Point

# SunSpec type -> register type, and the raw value that means "not implemented".
TYPES = {
    "int16": ("i16", (0x8000,)),
    "uint16": ("u16", (0xFFFF,)),
    "int32": ("i32", (0x8000_0000,)),
    "uint32": ("u32", (0xFFFF_FFFF,)),
    "acc32": ("u32", (0, 0xFFFF_FFFF)),
    "uint64": ("u64", (0xFFFF_FFFF_FFFF_FFFF,)),
    "float32": ("f32", ()),
}


class Field(NamedTuple):
    """`offset` counts from the model's ID or the start of a repeated block; `factor` always from the ID."""

    offset: int
    type: str = "uint16"
    factor: int | None = None
    scale: float = 1.0


class Repeat(NamedTuple):
    name: str
    first: int
    size: int
    fields: Mapping[str, Field]
    label: int | None = None  # of the eight registers of IDStr


def _floats(**offsets: int) -> dict[str, Field]:
    return {name: Field(offset, "float32") for name, offset in offsets.items()}


def _scaled(kind: str, factor: int, **offsets: int) -> dict[str, Field]:
    return {name: Field(offset, kind, factor) for name, offset in offsets.items()}


_INVERTER = {
    **_scaled("uint16", 6, A=2, AphA=3, AphB=4, AphC=5),
    **_scaled("uint16", 13, PPVphAB=7, PhVphA=10),
    "W": Field(14, "int16", 15),
    "Hz": Field(16, "uint16", 17),
    "PF": Field(22, "int16", 23),
    "WH": Field(24, "acc32", 26),
    "DCA": Field(27, "uint16", 28),
    "DCV": Field(29, "uint16", 30),
    "DCW": Field(31, "int16", 32),
    "TmpCab": Field(33, "int16", 37),
    "St": Field(38),
}
_FLOAT_INVERTER = {
    **_floats(A=2, AphA=4, AphB=6, AphC=8, PPVphAB=10, PhVphA=16, W=22, Hz=24, PF=30, WH=32),
    **_floats(DCA=34, DCV=36, DCW=38, TmpCab=40),
    "St": Field(48),
}
_METER = {
    "A": Field(2, "int16", 6),
    "PhVphA": Field(8, "int16", 15),
    "Hz": Field(16, "int16", 17),
    **_scaled("int16", 22, W=18, WphA=19, WphB=20, WphC=21),
    **_scaled("acc32", 54, TotWhExp=38, TotWhImp=46),
}
_FLOAT_METER = _floats(A=2, PhVphA=12, Hz=26, W=28, WphA=30, WphB=32, WphC=34, TotWhExp=60, TotWhImp=68)

FIELDS: Mapping[int, Mapping[str, Field]] = {
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    120: {"WRtg": Field(3, "uint16", 4)},
    121: {"WMax": Field(2, "uint16", 22)},
    123: {"WMaxLimPct": Field(5, "uint16", 23), "WMaxLim_Ena": Field(9)},
    160: {"N": Field(8)},
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    302: {},
    303: {},
    307: {"TmpAmb": Field(2, "int16", scale=0.1)},
    308: {"GHI": Field(2), "TmpBOM": Field(3, "int16", scale=0.1), "TmpAmb": Field(4, "int16", scale=0.1)},
    701: {
        "InvSt": Field(4),
        "W": Field(10, "int16", 116),
        "Hz": Field(17, "uint32", 115),
        "TotWhInj": Field(19, "uint64", 120),
        "ThrotPct": Field(110),
    },
    702: _scaled("uint16", 45, WMaxRtg=2, WMax=26),
    704: {
        "WMaxLimPctEna": Field(14),
        "WMaxLimPct": Field(15, "uint16", 54),
        "WSetEna": Field(22),
        "WSetMod": Field(23),
        "WSet": Field(24, "int32", 55),
        "WSetPct": Field(28, "int16", 56),
    },
    714: {"NPrt": Field(4)},
}
REPEATS = {
    160: Repeat(
        "module",
        10,
        20,
        {"DCA": Field(9, "uint16", 2), "DCV": Field(10, "uint16", 3), "DCW": Field(11, "uint16", 4)},
        1,
    ),
    302: Repeat("repeating", 2, 5, {"GHI": Field(0), "POAI": Field(1)}),
    303: Repeat("temp", 2, 1, {"TmpBOM": Field(0, "int16", scale=0.1)}),
    714: Repeat(
        "Prt",
        20,
        25,
        {
            "PrtTyp": Field(0),
            "DCA": Field(10, "int16", 15),
            "DCV": Field(11, "uint16", 16),
            "DCW": Field(12, "int16", 17),
        },
        2,
    ),
}
COMMON = 1
COMMON_TEXTS = {"Mn": (2, 16), "Md": (18, 16), "Opt": (34, 8), "Vr": (42, 8), "SN": (50, 16)}
LABEL_SIZE = 8
MOST_BLOCKS = 64

# In order of preference: 10x and 11x also hold the DC side, and name the throttled state.
INVERTERS = (101, 102, 103, 111, 112, 113, 701)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
WEATHER = (302, 303, 307, 308)
# St counts these from 1, and InvSt of model 701 from 0.
STATES = ("off", "sleeping", "starting", "mppt", "throttled", "shutting down", "fault", "standby")


def state_word(name: str, code: float) -> str:
    index = code - (name == "St")
    return STATES[int(index)] if 0 <= index < len(STATES) else ""


class Model(NamedTuple):
    """One model in a device's chain. `address` is that of its ID; `length` leaves out ID and L."""

    id: int
    address: int
    length: int

    @property
    def end(self) -> int:
        return self.address + 2 + self.length

    def block_starts(self) -> range:
        """The addresses of its whole repeated blocks."""
        if not (repeat := REPEATS.get(self.id)):
            return range(0)
        return range(self.address + repeat.first, self.end - repeat.size + 1, repeat.size)[:MOST_BLOCKS]

    def points(self) -> dict[tuple[str, int | None], Point]:
        """By name and block number, which is None for the fixed part. A short model lacks some."""
        placed: list[tuple[str, int | None, int, Field]] = [
            (name, None, self.address, field) for name, field in FIELDS.get(self.id, {}).items()
        ]
        for number, start in enumerate(self.block_starts()):
            placed += [(name, number, start, field) for name, field in REPEATS[self.id].fields.items()]
        points = {}
        for name, block, start, field in placed:
            kind, invalid = TYPES[field.type]
            exponent = None if field.factor is None else self.address + field.factor
            if start + field.offset + SIZES[kind] <= self.end and (exponent or 0) < self.end:
                points[name, block] = Point(
                    start + field.offset, kind, scale=field.scale, exponent=exponent, invalid=invalid
                )
        return points
