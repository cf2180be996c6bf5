"""Decoders: learnt models that turn body signals into a class, a torque or a prediction."""

from controllers.perception.feed import Feed
from controllers.perception.model import Decoder, Example, Model, load_model
from controllers.perception.storage import ModelName

__all__ = ["Decoder", "Example", "Feed", "Model", "ModelName", "load_model"]
