#!/usr/bin/env python3
"""Times the CPU kernel beside OpenVINO, on the same network, weights and frames.

Both run in 32-bit floats on all cores, and must agree. OpenVINO gets the kernel's savings too
(work on a frame done once, the decoder's input projected once) and the best of several batch
sizes and scheduling hints. The two are then timed in turns, and the medians compared.

Needs `pip install numpy` and `pip install --no-deps openvino`, which leaves out its telemetry.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openvino as ov
from numpy.typing import NDArray
from openvino import opset13 as ops

Node = Any
BATCHES = (1, 4, 12, 40, 120)
TOLERANCE = 1e-3
CONTEXT, CLASSES, BOUND, STEP_GAIN = 7, 2, 8.0, 2.0


class Graph:
    """Builds the exported network, taking its weights in their stored order."""

    def __init__(self, export: dict[str, Any]) -> None:
        self.architecture = export["architecture"]
        self.hop: int = export["hop"]
        self.window: int = self.architecture["window"]
        self.weights = np.array(export["weights"], np.float32)
        self.classifier: dict[str, int] | None = self.architecture["classifier"]

    def take(self, *shape: int) -> Node:
        tensor, self.weights = np.split(self.weights, [int(np.prod(shape))])
        return ops.constant(tensor.reshape(shape))

    def take_last(self, *shape: int) -> Node:
        self.weights, tensor = np.split(self.weights, [-int(np.prod(shape))])
        return ops.constant(tensor.reshape(shape))

    def whiten(self, levels: Node, modes: int) -> tuple[Node, Node, Node]:
        """The whitened pictures, each frame's numbers, and the steps to each frame but the first."""
        count, pixels = levels.shape[0], levels.shape[2] * levels.shape[3]
        shapes = (1, CONTEXT), (1, CONTEXT), (1, pixels), (1, modes), (modes, pixels), (1, pixels)
        context_weight, context_mean, weight, removal, rows, mean = (self.take_last(*shape) for shape in shapes)
        centred = ops.reshape(levels, [count, pixels], False) - mean
        found = ops.matmul(centred, rows, False, True)
        left = bounded((centred - ops.matmul(found * removal, rows, False, False)) * weight)
        context = (ops.constant(np.zeros((count, CONTEXT), np.float32)) - context_mean) * context_weight
        numbers = ops.concat([bounded(found), bounded(context), ops.constant(np.ones((count, 1), np.float32))], 1)
        steps = ops.slice(found, [1], [count], [1], [0]) - ops.slice(found, [0], [count - 1], [1], [0])
        steps = bounded(ops.abs(steps) * ops.constant(STEP_GAIN, np.float32))
        return ops.reshape(left, list(levels.shape), False), numbers, steps

    def layer(self, x: Node, layer: dict[str, Any]) -> Node:
        ((kind, settings),) = layer.items()
        inputs, outputs, kernel = x.shape[1], settings["channels"], settings["kernel"]
        stride = settings["stride"]
        before = (kernel - stride) // 2
        pads = [before] * 2, [kernel - stride - before] * 2
        if kind == "conv":
            weight = self.take(outputs, inputs, kernel, kernel)
            y = ops.convolution(x, weight, [stride] * 2, *pads, [1, 1])
        elif kernel == stride:
            # The same sums as a transposed convolution, in a form that OpenVINO runs faster.
            weight = self.take(inputs, outputs * kernel * kernel, 1, 1)
            y = ops.convolution(x, ops.transpose(weight, [1, 0, 2, 3]), [1, 1], *pads, [1, 1])
            y = ops.depth_to_space(y, "depth_first", stride)
        else:
            weight = self.take(inputs, outputs, kernel, kernel)
            y = ops.convolution_backprop_data(x, weight, [stride] * 2, None, *pads)
        return y + self.take(1, outputs, 1, 1)

    def cell(self, x: Node, width: int, steps: Callable[[Node], list[Node]]) -> list[Node]:
        kernel = self.architecture["recurrent"]["input_kernel"]
        weight = self.take(4 * width, x.shape[1], kernel, kernel)
        projected = ops.convolution(x, weight, [1, 1], [0, 0], [kernel - 1] * 2, [1, 1])
        projected += self.take(1, 4 * width, 1, 1)
        recurrent = self.take(4 * width, width, 2, 2)
        peep_i, peep_f, peep_o = (self.take(1, width, x.shape[2], x.shape[3]) for _ in range(3))
        hidden: Node = None
        memory: Node = None
        outputs = []
        for gates in steps(projected):
            total = gates
            if hidden is not None:
                total = ops.add(gates, ops.convolution(hidden, recurrent, [1, 1], [0, 0], [1, 1], [1, 1]))
            i, f, g, o = ops.split(total, 1, 4).outputs()
            if memory is None:
                memory = ops.sigmoid(i) * ops.tanh(g)
            else:
                new = ops.sigmoid(ops.add(peep_i * memory, i)) * ops.tanh(g)
                memory = ops.sigmoid(ops.add(peep_f * memory, f)) * memory + new
            hidden = ops.sigmoid(ops.add(peep_o * memory, o)) * ops.tanh(memory)
            rectified = self.architecture["recurrent"]["rectified"]
            outputs.append(ops.relu(hidden) if rectified else hidden)
        return outputs

    def model(self, batch: int) -> Any:
        def by_step(frames: Node) -> list[Node]:
            reach = (batch - 1) * self.hop + 1
            return [ops.slice(frames, [t], [t + reach], [self.hop], [0]) for t in range(self.window)]

        side, widths = self.architecture["side"], self.architecture["recurrent"]
        pictures = ops.parameter([(batch - 1) * self.hop + self.window, 1, side, side], np.uint8)
        levels, first_steps, outputs = ops.convert(pictures, np.float32), by_step, []
        frames, rebuilt = levels * ops.constant(1 / 255, np.float32), self.window
        if self.classifier:
            modes, hidden, rebuilt = (self.classifier[name] for name in ("modes", "hidden", "rebuilt"))
            frames, numbers, steps = self.whiten(levels, modes)
            grid = side // int(np.prod([layer["conv"]["stride"] for layer in self.architecture["encoder"]]))
            width, gates = widths["bottleneck"], 4 * widths["outer"] * grid**2
            shapes = (
                (1, 1, CLASSES),
                (CLASSES, hidden),
                (1, grid**2, hidden),
                (grid**2 * width, hidden),
                (width, hidden),
            )
            output_bias, output, bias, whole, local = (self.take_last(*shape) for shape in shapes)
            stepped, told = (
                ops.reshape(
                    ops.matmul(x, self.take_last(gates, x.shape[1]), False, True), [x.shape[0], -1, grid, grid], False
                )
                for x in (steps, numbers)
            )

            def first_steps(frames: Node) -> list[Node]:
                reach = (batch - 1) * self.hop + 1
                first, *rest = by_step(frames + told)
                return [first, *(x + ops.slice(stepped, [t], [t + reach], [self.hop], [0]) for t, x in enumerate(rest))]

        x = frames
        for layer in self.architecture["encoder"]:
            x = ops.relu(self.layer(x, layer))
        x = ops.concat(self.cell(x, widths["outer"], first_steps), 0)
        code = self.cell(x, widths["bottleneck"], lambda p: ops.split(p, 0, self.window).outputs())[-1]
        x = ops.concat(self.cell(code, widths["outer"], lambda p: [p] * rebuilt), 0)
        for layer in self.architecture["decoder"][:-1]:
            x = ops.relu(self.layer(x, layer))
        x = self.layer(x, self.architecture["decoder"][-1])
        if self.classifier:
            pixels = ops.reshape(ops.transpose(code, [0, 2, 3, 1]), [batch, grid**2, width], False)
            shared = ops.matmul(ops.reshape(pixels, [batch, 1, -1], False), whole, False, False)
            features = ops.relu(ops.matmul(pixels, local, False, False) + shared + bias)
            outputs.append(ops.transpose(ops.matmul(features, output, False, True) + output_bias, [0, 2, 1]))
        else:
            x = ops.sigmoid(x)
        squares = ops.reduce_sum(ops.squared_difference(x, ops.concat(by_step(frames)[-rebuilt:], 0)), [1, 2, 3])
        return ov.Model([code, squares, *outputs], [pictures])


def bounded(z: Node) -> Node:
    return z / (ops.abs(z) * ops.constant(1 / BOUND, np.float32) + ops.constant(1, np.float32))


class Peer:
    """One OpenVINO configuration, checked against the kernel's results."""

    def __init__(self, export: dict[str, Any], batch: int, hint: str) -> None:
        self.name, self.batch = f"batch {batch}, {hint.lower()}", batch
        settings = {"INFERENCE_PRECISION_HINT": "f32", "PERFORMANCE_HINT": hint}
        self.compiled = ov.Core().compile_model(Graph(export).model(batch), "CPU", settings)
        shape = tuple(self.compiled.input().shape)
        self.pictures = np.array(export["pictures"][: int(np.prod(shape))], np.uint8).reshape(shape)
        code, squares, *evidence = self.compiled([self.pictures]).to_tuple()
        self.error = max(
            error(code.transpose(0, 2, 3, 1).reshape(batch, -1), export["bottlenecks"][:batch]),
            error(squares.reshape(-1, batch).T, export["squares"][:batch]),
            *(error(found.reshape(batch, -1), export["evidence"][:batch]) for found in evidence),
        )
        if not self.error <= TOLERANCE:
            raise SystemExit(f"OpenVINO ({self.name}) and the kernel differ by {self.error}")

    def windows_per_second(self, seconds: float) -> float:
        queue = ov.AsyncInferQueue(self.compiled)
        started, calls = time.perf_counter(), 0
        while time.perf_counter() - started < seconds:
            queue.start_async([self.pictures], share_inputs=True)
            calls += 1
        queue.wait_all()
        return calls * self.batch / (time.perf_counter() - started)


def error(found: NDArray[np.float32], expected: list[list[float]]) -> float:
    """The greatest difference, as a share of the greatest value."""
    return float(np.abs(found - np.array(expected)).max() / np.abs(expected).max())


def bench(binary: str, preset: str, *flags: str) -> dict[str, Any]:
    command = [binary, "bench", "--preset", preset, "--device", "cpu", "--seconds", "2", "--json"]
    result: dict[str, Any] = json.loads(subprocess.check_output([*command, *flags]))
    return result


def compare(binary: str, preset: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench(binary, preset, "--export", f"{folder}/export.json")
        export = json.loads(Path(folder, "export.json").read_text())
    peers = (Peer(export, batch, hint) for batch in BATCHES for hint in ("LATENCY", "THROUGHPUT"))
    best = sorted(peers, key=lambda peer: peer.windows_per_second(1))[-3:]
    turns = [(bench(binary, preset), [p.windows_per_second(2) for p in best]) for _ in range(3)]
    ours = statistics.median(run["windows_per_second"] for run, _ in turns)
    share = statistics.median(run["share_of_peak"] for run, _ in turns)
    medians = [statistics.median(rates[at] for _, rates in turns) for at in range(len(best))]
    theirs, peer = max(zip(medians, best, strict=True), key=lambda pair: pair[0])
    print(
        f"{preset}: kernel {ours:.0f} windows/s ({share:.0%} of peak), OpenVINO {theirs:.0f} "
        f"({peer.name}): {ours / theirs:.2f} times; outputs within {peer.error:.0e}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the meltwatch binary")
    arguments = parser.parse_args()
    print(f"OpenVINO {ov.get_version()}")
    for name in ("paper", "realtime"):
        compare(arguments.binary, name)
