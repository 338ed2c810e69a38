"""Writes one job in each slicer's format, from the formats' specifications."""

import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from numpy.typing import NDArray

NAMES = {1: "bracket <a&b>", 2: "=lid"}
UNIT_MM = 0.005


@dataclass(frozen=True)
class Block:
    """A polyline, or hatches, whose points are then the ends of each in turn."""

    part: int
    is_hatch: bool
    power_w: float
    speed_mm_s: float
    points_mm: NDArray[np.float64]
    laser: int = 1

    @property
    def units(self) -> NDArray[np.int64]:
        return np.rint(self.points_mm / UNIT_MM).astype(np.int64)

    @property
    def vectors(self) -> NDArray[np.float64]:
        ends = self.points_mm
        return ends.reshape(-1, 2, 2) if self.is_hatch else np.stack([ends[:-1], ends[1:]], axis=1)

    @property
    def head(self) -> list[int]:
        """What precedes its points in a CLI file."""
        return [self.part, len(self.vectors)] if self.is_hatch else [self.part, 1, len(self.points_mm)]


Job = list[list[Block]]


def random_job(layers: int = 3) -> Job:
    """Its first layer is empty."""
    rng = np.random.default_rng(1)

    def block(part: int, is_hatch: bool) -> Block:
        points = UNIT_MM * rng.integers(-8000, 8000, (8, 2)).astype(np.float64)
        return Block(part, is_hatch, 150 + 50 * is_hatch, 500 + 400 * is_hatch, points, laser=part)

    return [[], *([block(part, kind) for part in NAMES for kind in (False, True)] for _ in range(layers))]


def cli_text(job: Job) -> bytes:
    lines = ["$$HEADERSTART // made for $$a test //", "$$ASCII", f"$$UNITS/{UNIT_MM}", "$$USERDATA/x,11,$$HEADEREND"]
    lines += [*(f"$$LABEL/{part},{name}" for part, name in NAMES.items()), "$$HEADEREND", "$$GEOMETRYSTART"]
    for number, layer in enumerate(job):
        lines.append(f"$$LAYER/{8 * number}")
        for block in layer:
            lines += [f"$$POWER/{block.power_w}", f"$$SPEED/{block.speed_mm_s}"]
            lines.append(f"$$PARAM/laser_index,int,{block.laser}")
            points = ",\r\n".join(f"{x:09.2f},{y}" for x, y in block.points_mm / UNIT_MM)
            lines.append(f"$${'HATCHES' if block.is_hatch else 'POLYLINE'}/{','.join(map(str, block.head))},{points}")
    return "\r\n".join([*lines, "$$GEOMETRYEND"]).encode()


def cli_binary(job: Job, *, is_long: bool = True, is_aligned: bool = False, first: int = 0) -> bytes:
    header = f"$$HEADERSTART\n$$BINARY\n$$UNITS/{UNIT_MM}\n$$DIMENSION/-40,-40,0,40,40,1\n"
    data = (header + "$$ALIGN\n" * is_aligned + "$$HEADEREND").encode()
    data += bytes(-len(data) % 4 * is_aligned)
    short = "H2x" if is_aligned else "H"
    for number, layer in enumerate(job, first):
        data += struct.pack(f"<{short}{'f' if is_long else short}", 128 - is_long, 8 * number)
        for block in layer:
            code = 129 + is_long + 2 * block.is_hatch
            data += struct.pack(f"<{short}{('i' if is_long else short) * len(block.head)}", code, *block.head)
            data += block.units.astype("<f4" if is_long else "<i2").tobytes()
    return data


def zipped(path: Path, members: dict[str, str | bytes]) -> bytes:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path.read_bytes()


def ilt_members(job: Job) -> dict[str, str | bytes]:
    """Only the first member has the empty layer."""
    members: dict[str, str | bytes] = {}
    parameters = "; Parameter f\xfcr den Test\n"
    for at, block in enumerate(job[1]):
        name = f"modelsection_{block.part:03}_s1_{'vs' if block.is_hatch else 'vk'}.cli"
        members[name] = cli_binary([layer[at : at + 1] for layer in job[min(at, 1) :]], first=min(at, 1))
        parameters += f"[{name}]\nLaserSpeed = {block.speed_mm_s} mm/s\nLaserPower = {block.power_w} watt ; W\n"
    return members | {"modelsection_param.txt": parameters.encode("latin-1")}


def toolpath_members(job: Job) -> dict[str, str | bytes]:
    space = "http://schemas.microsoft.com/3dmanufacturing"
    profiles = "".join(
        f'<t:toolpathprofile uuid="p{at}" laserpower="{block.power_w}" laserspeed="{block.speed_mm_s}"/>'
        for at, block in enumerate(job[1])
    )
    layers = "".join(f'<t:toolpathlayer ztop="{8 * at}" path="/Toolpath/L{at}.xml"/>' for at in range(len(job)))
    objects = "".join(f'<object id="{10 + part}" name={quoteattr(name)}/>' for part, name in NAMES.items())
    items = "".join(f'<item objectid="{10 + part}" p:UUID="u{part}"/>' for part in NAMES)
    members: dict[str, str | bytes] = {
        "_rels/.rels": f'<Relationships><Relationship Type="{space}/2013/01/3dmodel" Target="/3D/a.model"/>'
        "</Relationships>",
        "3D/a.model": f'<model unit="micron" xmlns:t="{space}/toolpath/2026/03" xmlns:p="p"><resources>'
        f'<t:toolpathresource id="1" unitfactor="{1000 * UNIT_MM}"><t:toolpathprofiles>{profiles}</t:toolpathprofiles>'
        f"<t:toolpathlayers>{layers}</t:toolpathlayers></t:toolpathresource>{objects}</resources>"
        f"<build>{items}</build></model>",
    }
    for number, layer in enumerate(job):
        text = "<layer><parts>" + "".join(f'<part id="{5 + part}" uuid="u{part}"/>' for part in NAMES)
        text += "</parts><profiles>" + "".join(f'<profile id="{at}" uuid="p{at}"/>' for at in range(len(layer)))
        text += "</profiles><segments>"
        for at, block in enumerate(layer):
            form = "hatch" if block.is_hatch else "polyline"
            text += f'<segment type="{form}" profileid="{at}" partid="{5 + block.part}" laserindex="{block.laser - 1}">'
            if block.is_hatch:
                text += "".join(
                    '<hatch x1="{}" y1="{}" x2="{}" y2="{}"/>'.format(*it) for it in block.units.reshape(-1, 4)
                )
            else:
                text += "".join(f'<point x="{x}" y="{y}"/>' for x, y in block.units)
            text += "</segment>"
        members[f"Toolpath/L{number}.xml"] = text + "</segments></layer>"
    return members


def oasis_members(job: Job) -> dict[str, str | bytes]:
    def point(name: str, at: NDArray[np.float64]) -> str:
        return f"<{name}><X>{at[0]}</X><Y>{at[1]}</Y></{name}>"

    members: dict[str, str | bytes] = {}
    for number, layer in enumerate(job):
        speeds = styles = paths = ""
        for at, block in enumerate(layer):
            speeds += f"<VelocityProfile><ID>{at}</ID><Velocity>{block.speed_mm_s}</Velocity></VelocityProfile>"
            styles += f"<SegmentStyle><ID>s{at}</ID><VelocityProfileID>{at}</VelocityProfileID><Traveler>"
            styles += f"<ID>{block.laser}</ID><Power>{block.power_w}</Power></Traveler></SegmentStyle>"
            paths += f"<Path><Type>{'hatch' if block.is_hatch else 'contour'}</Type>"
            paths += f"<Tag>{escape(NAMES[block.part])}</Tag>{point('Start', block.points_mm[0])}"
            for step, end in enumerate(block.points_mm[1:]):
                style = "jump" if block.is_hatch and step % 2 else f"s{at}"
                paths += f"<Segment><SegStyle>{style}</SegStyle>{point('End', end)}</Segment>"
            paths += "</Path>"
        members[f"scan_{9 + number}.xml"] = (
            f"<Layer><VelocityProfileList>{speeds}</VelocityProfileList><SegmentStyleList>{styles}"
            "<SegmentStyle><ID>jump</ID></SegmentStyle></SegmentStyleList>"
            f"<TrajectoryList><Trajectory>{paths}</Trajectory></TrajectoryList></Layer>"
        )
    return members


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + varint(value // 128)


def field(number: int, value: float | bytes) -> bytes:
    if isinstance(value, bytes):
        return varint(8 * number + 2) + varint(len(value)) + value
    return (
        varint(8 * number) + varint(value)
        if isinstance(value, int)
        else varint(8 * number + 5) + struct.pack("<f", value)
    )


def ovf(job: Job) -> bytes:
    data = bytearray(b"LVF!" + bytes(8))

    def add(message: bytes) -> int:
        data.extend(varint(len(message)) + message)
        return len(data) - len(varint(len(message)) + message)

    def add_table(pointer: int, own: bytes, members: list[int]) -> None:
        table = add(field(1, add(own)) + field(2, b"".join(map(varint, members))))
        data[pointer : pointer + 8] = struct.pack("<q", table)

    planes = []
    for number, layer in enumerate(job):
        planes.append(len(data))
        data.extend(bytes(8))
        blocks = [
            add(
                field(1 + block.is_hatch, field(1, (block.points_mm - [2, 0]).astype("<f4").tobytes()))
                + field(50, at)
                + field(53, block.laser - 1)
                + field(100, field(3, block.part))
            )
            for at, block in enumerate(layer)
        ]
        add_table(planes[-1], field(2, 2.0) + field(4, 0.04 * number), blocks)
    shell = b"".join(
        field(3, field(1, at) + field(2, field(1, float(block.power_w)) + field(2, float(block.speed_mm_s))))
        for at, block in enumerate(job[1])
    )
    shell += b"".join(field(4, field(1, part) + field(2, field(1, name.encode()))) for part, name in NAMES.items())
    add_table(4, shell, planes)
    return bytes(data)
