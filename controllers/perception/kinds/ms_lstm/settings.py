"""The settings of `ms-lstm`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field

from controllers.perception.model import Decoder

_PUBLISHED = {
    "window": 20,
    "residual": False,
    "loss": "squared",
    "hidden": 64,
    "filters": 16,
    "epochs": 200,
    "learning_rate": 0.001,
    "anneal": False,
    "mains": 60.0,
}


class MsLstmSettings(Decoder.Settings):
    """What `twin train ms-lstm --set` can change."""

    published: ClassVar[Mapping[str, Any]] = _PUBLISHED

    inputs: tuple[str, ...] = Field(default=("angle.*", "speed.*", "emg.*"), min_length=1)
    """The channels to read. Without EMG there is only the motion's stream."""
    targets: tuple[str, ...] = ("angle.*",)
    """The channels to predict. Each must be an input too."""
    horizon: float = Field(default=0.2, gt=0, le=5)
    """How far beyond the newest sample to predict, s."""
    step: float = Field(default=0.05, ge=0.002, le=1)
    """Time from one result to the next, s."""
    preset: Literal["default", "published"] = "default"
    """With "published", what is not set below is as in the thesis."""
    window: int = Field(default=0, ge=0, le=200)
    """Steps that each prediction starts afresh from. With 0 the networks carry their state."""
    residual: bool = True
    """Learn what ridge regression misses. If false, all methods learn the angles outright."""
    loss: Literal["absolute", "squared"] = "absolute"
    """The error that training lowers."""
    hidden: int = Field(default=48, ge=4, le=512)
    """Units of the motion's LSTM and of the dense layers."""
    filters: int = Field(default=4, ge=1, le=64)
    """Filters of the first convolutions. The last have twice, the ConvLSTM four times that."""
    epochs: int = Field(default=30, ge=1, le=10000)
    """Passes over the data."""
    learning_rate: float = Field(default=0.006, gt=0, le=0.1)
    """Adam's. With --from, a fifth of it is used."""
    anneal: bool = True
    """Lower the learning rate to zero over the epochs."""
    mains: float = Field(default=50.0, ge=0, le=65)
    """Mains frequency to remove from the EMG, Hz; 0 for none."""
    baselines: bool = True
    """Also train the plainer networks, SVR and k-NN. With --from they are kept as they are."""
