"""The model kind that a command or a call names."""

from controllers.perception import Decoder
from controllers.perception.own_kinds import add_kind
from robots.settings import check_class, import_class


def kind_name(kind: str | type[Decoder]) -> str:
    """Return the `kind` of a built-in name's models, or of a user's class, which becomes known."""
    if not isinstance(kind, str):
        return add_kind(check_class(kind, Decoder, "kind", str(kind)))
    return add_kind(import_class(kind, Decoder, "kind")) if ":" in kind else kind
