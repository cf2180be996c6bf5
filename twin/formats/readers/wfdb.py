"""PhysioNet's WFDB records, through `wfdb`."""

from pathlib import Path

from robots.errors import InputError
from twin.formats.source import Group, Options, Signal, Source


def read(path: Path, _: Options) -> Source:
    """Read the record of a `.hea` file. Annotations are in other files, and are not read."""
    import wfdb

    try:
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")), smooth_frames=False)
    except FileNotFoundError as error:
        raise InputError(f"{path} needs {error.filename}; put it beside the header") from None
    groups = [
        Group([Signal(name or f"signal {number}", unit, values)], rate=float(record.fs * repeats))
        for number, (name, unit, values, repeats) in enumerate(
            zip(
                record.sig_name,
                record.units,
                record.e_p_signal,
                record.samps_per_frame,
                strict=True,
            ),
            1,
        )
    ]
    # What a line of the header lacks takes a default, such as a gain of 200.
    whole = path.read_bytes().endswith(b"\n")
    return Source("WFDB", groups, [] if whole else ["the header's last line may be cut short"])
