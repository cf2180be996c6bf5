"""Neural networks: trained in torch, stored as ONNX, and run by ONNX Runtime."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.perception.storage import Weights
from robots.errors import InputError, import_extra

if TYPE_CHECKING:
    import torch


class Network:
    """A stored network, run on one thread so that its results repeat exactly."""

    def __init__(self, stored: bytes) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(stored, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise InputError(f"the model's network cannot be run ({error}); train again") from None
        self._names = [entry.name for entry in self._session.get_inputs()]

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """Return the outputs for inputs whose first axis is the batch."""
        arrays = (np.ascontiguousarray(x, dtype=np.float32) for x in inputs)
        return self._session.run(None, dict(zip(self._names, arrays, strict=True)))


@contextmanager
def seeded_torch(seed: int) -> Iterator[Any]:
    """Yield torch, seeded and on one thread, or say how to install it."""
    torch = import_extra("torch", "learn")
    import_extra("onnx", "learn")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield torch
    finally:
        torch.set_num_threads(threads)


def export(module: "torch.nn.Module", *examples: np.ndarray) -> bytes:
    """Return a module as ONNX. Each example is one input; only its batch size may vary later."""
    import torch

    names = [f"input_{n}" for n in range(len(examples))]
    stored = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is the one that keeps an LSTM as a single fast operator.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            tuple(torch.as_tensor(x[:1], dtype=torch.float32) for x in examples),
            stored,  # type: ignore[arg-type]
            input_names=names,
            dynamic_axes={name: {0: "batch"} for name in names},
            opset_version=17,
            dynamo=False,
        )
    return stored.getvalue()


def parameters(module: "torch.nn.Module", name: str) -> Weights:
    """Return a module's parameters as weights `NAME.parameter`, to adapt it from later."""
    return {f"{name}.{key}": value.numpy().copy() for key, value in module.state_dict().items()}


def restore(module: "torch.nn.Module", weights: Mapping[str, Any], name: str) -> None:
    """Give a module the parameters that `parameters` stored."""
    import torch

    try:
        module.load_state_dict(
            {key: torch.tensor(weights[f"{name}.{key}"]) for key in module.state_dict()}
        )
    except (KeyError, RuntimeError):
        raise InputError(
            "these settings change the network's shape; leave them as they are, or drop --from"
        ) from None
