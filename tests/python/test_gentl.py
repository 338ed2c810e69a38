"""The GenTL example, behind a mock of a producer that pads its rows and counts frames in 16 bits."""

import io
import runpy
import signal
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytest
from harvesters.core import Component2DImage  # type: ignore[import-untyped, unused-ignore]
from harvesters.util.pfnc import dict_by_names  # type: ignore[import-untyped, unused-ignore]

from serving import ROOT


def grabbed(frames: Any, frame_ids: list[int], padding_bytes: int) -> Any:
    """What the example writes for these frames, which come through harvesters' own class for an image."""

    def buffer(frame: Any, frame_id: int) -> Any:
        rows = np.pad(frame.view(np.uint8), [(0, 0), (0, padding_bytes)], constant_values=255)
        module = SimpleNamespace(
            frame_id=frame_id,
            raw_buffer=rows.tobytes(),
            width=frame.shape[1],
            height=frame.shape[0],
            padding_x=padding_bytes,
            pixel_format=dict_by_names[f"Mono{8 * frame.itemsize}"],
        )
        image = Component2DImage(buffer=module, node_map=SimpleNamespace())
        return nullcontext(SimpleNamespace(module=module, payload=SimpleNamespace(components=[image])))

    buffers, pipe, handler = map(buffer, frames, frame_ids), io.BytesIO(), signal.getsignal(signal.SIGINT)
    camera = SimpleNamespace(fetch=lambda **_: next(buffers))
    try:
        runpy.run_path(str(ROOT / "docs/examples/gentl.py"))["grab"](camera, pipe, len(frames))
    finally:
        signal.signal(signal.SIGINT, handler)
    return np.frombuffer(pipe.getvalue(), [("counter", "<u8"), ("pixels", frames.dtype, frames.shape[1:])])


@pytest.mark.parametrize(
    ("depth", "padding_bytes", "frame_ids", "steps"),
    [
        ("u1", 2, [65_534, 65_535, 1, 2], [1, 1, 1]),
        ("<u2", 4, [65_530, 65_533, 3, 4], [3, 5, 1]),
        ("u1", 0, [65_534, 65_535, 0, 1], [1, 1, 1]),
        ("<u2", 0, [65_535, 65_536, 200_000, 1], [1, 134_464, -199_999]),
    ],
    ids=["wraps to 1", "loses frames as it wraps", "wraps to 0", "counts in 64 bits and is reset"],
)
def test_padding_is_dropped_and_frame_ids_count_on(
    depth: str, padding_bytes: int, frame_ids: list[int], steps: list[int]
) -> None:
    frames = np.random.default_rng(1).integers(0, 200, (4, 5, 6)).astype(depth)
    written = grabbed(frames, frame_ids, padding_bytes)
    assert np.array_equal(written["pixels"], frames)
    assert np.diff(written["counter"].astype(np.int64)).tolist() == steps
