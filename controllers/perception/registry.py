"""Finding a model kind by name."""

from typing import TYPE_CHECKING

from controllers.perception.own_kinds import own_kind
from robots.settings import import_class

if TYPE_CHECKING:
    from controllers.perception.decoder import Decoder

KINDS = {
    "ms-lstm": "controllers.perception.kinds.ms_lstm.decoder:MsLstm",
    "ar-svm": "controllers.perception.kinds.ar_svm:ArSvm",
    "pso-svm": "controllers.perception.kinds.pso_svm.decoder:PsoSvm",
    "lstm-kf": "controllers.perception.kinds.lstm_kf.decoder:LstmKf",
    "intensity-dnn": "controllers.perception.kinds.intensity_dnn:IntensityDnn",
    "nmf-elm": "controllers.perception.kinds.nmf_elm.decoder:NmfElm",
}


def find_kind(name: str) -> type["Decoder"]:
    """Return a kind's decoder. No name makes it import a user's code."""
    from controllers.perception.decoder import Decoder

    if name not in KINDS:
        return own_kind(name, KINDS)
    return import_class(KINDS[name], Decoder, "kind")
