"""Decoders: learnt models that turn body signals into a class, a torque or a prediction."""

from controllers.perception.decoder import Decoder, Example
from controllers.perception.feed import Feed
from controllers.perception.model import Model, ModelName, load_model

__all__ = ["Decoder", "Example", "Feed", "Model", "ModelName", "load_model"]
