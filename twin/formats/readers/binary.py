"""The binary formats: how each begins, and which reader takes it or how to convert it."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from robots.errors import InputError, import_extra
from twin.formats.isolation import isolated
from twin.formats.readers import c3d, containers, edf, ros, wfdb, xdf
from twin.formats.source import Options, Source
from twin.formats.tables.text import first_bytes, is_text

Content = Source | dict[str, bytes]
"""Signals, or the text of a workbook's sheets by name."""


class Format(NamedTuple):
    """A format that is read.

    Attributes:
        name: What messages call it.
        signature: A pattern for the file's `_signature`.
        read: Its reader.
        modules: What the reader imports.
        pace: The processor time in s that reading may take for each MB.
        packing: How many times more than other formats it may compress.
    """

    name: str
    signature: bytes
    read: Callable[[Path, Options], Content]
    modules: tuple[str, ...]
    pace: float = 0.5
    packing: int = 1


_ROS = ("rosbags.typesys", "rosbags.rosbag1", "rosbags.rosbag2", "mcap.reader")
_BAG = Format("a ROS 2 bag", rb"\.db3\nSQLite format 3", ros.read_bag2, _ROS, 20)
_ANY = rb"[^\n]*\n"  # suffix
_EDF = rb"0[ \0]{7}[^\n]{160}((\d\d\D){2}\d{4}\D\d\d\D\d\d|[^\n]{24}(EDF\+|[ \0]{40}))|\xffBIOSEMI"
_HDF5 = rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"
_MAT = rb"MATLAB 5\.0 MAT|\.mat\n.{0,3}\0"  # version 4 has no mark
_WORKBOOK = rb"zip [^\n]*(xl/workbook|content\.xml)|\.(xls[xmb]?|ods)\n(PK|\xd0\xcf\x11\xe0)"
_FORMATS = (
    Format("XDF", _ANY + rb"XDF:", xdf.read, ("pyxdf",), 2),
    Format("Parquet", _ANY + rb"PAR1\x15", containers.read_parquet, ("pyarrow.parquet",), 0.5, 10),
    Format("EDF", _ANY + b"(" + _EDF + b")", edf.read, ("edfio",)),
    Format("MATLAB", _ANY + rb"MATLAB 7\.3 MAT", containers.read_hdf5, ("h5py",), 2),
    Format("MATLAB", _ANY + _MAT, containers.read_mat, ("scipy.io",), 2),
    Format("HDF5", _ANY + _HDF5, containers.read_hdf5, ("h5py",)),
    Format("NumPy", _ANY + rb"\x93NUMPY|zip [^\n]*\.npy |\.npz\nPK", containers.read_numpy, ()),
    Format("a workbook", _WORKBOOK, containers.read_workbook, ("python_calamine",), 5),
    Format("a ROS 1 bag", _ANY + rb"#ROSBAG V", ros.read_bag1, _ROS, 20),
    Format("MCAP", _ANY + rb"\x89MCAP", ros.read_mcap, _ROS, 20),
    _BAG,
    Format("WFDB", rb"\.hea\n", wfdb.read, ("wfdb",), 1),
    # Two bytes are all that marks C3D, so it comes last.
    Format("C3D", _ANY + rb"[\x01-\x7f]P(?!DF).{0,30}\0", c3d.read, ("c3d",)),
)
# Formats that are not read: signature, name, and the way to convert.
_FOREIGN = (
    (rb"\.acq\n", "a Biopac AcqKnowledge file", "save it from AcqKnowledge as text with a header"),
    (rb"\.(adicht|adidat)\n", "a LabChart file", "export it from LabChart as text"),
    (_ANY + rb"TDS[mh]", "a LabVIEW TDMS file", "convert it to HDF5 with npTDMS, or save an .lvm"),
    (rb"\.(hpf|shpf|delsys)\n", "a Delsys file", "export it as CSV with the Delsys File Utility"),
    (rb"\.(log|rwx)\n", "perhaps a Biometrics log", "export it from DataLOG as text"),
    (rb"\.qtm\n", "a Qualisys file", "export it from QTM as C3D or TSV"),
    (rb"\.(x1d|x2d)\n", "a Vicon raw file", "export it from Nexus as C3D or CSV"),
    (rb"\.tdf\n", "a BTS TDF file", "export it as C3D or .emt"),
    (rb"\.(mtb|mvn)\n", "an Xsens file", "export it from MT Manager or MVN as text or C3D"),
    (rb"\.(otb\+?|otb4)\n", "an OT Bioelettronica file", "export it from OT BioLab as CSV"),
    (rb"\.(smrx?|s2rx)\n", "a Spike2 file", "export it from Spike2 as EDF or text"),
    (rb"\.(eeg|fif|fdt|cnt|gdf)\n", "an EEG file", "export it as EDF, with MNE-Python for example"),
    (rb"\.abf\n", "an Axon file", "save it from Clampfit as text"),
    (rb"\.dat\n", "", "if it is a WFDB record, put its .hea beside it; else export it as CSV"),
    (_ANY + rb"MDF  ", "an ASAM MDF file", "export it as CSV, with asammdf for example"),
    (_ANY + rb"\x80[\x02-\x05]", "a Python pickle, which could run code", "save it as .npz"),
    (rb"\.(rds|rdata|rda)\n", "an R file", "save it from R with write.csv"),
    (_ANY + rb"\$FL[23]", "an SPSS file", "save it from SPSS as CSV"),
    (_ANY + rb"(ARROW1|FEA1)", "an Arrow or Feather file", "save it as Parquet"),
    (_ANY + rb"SQLite format 3", "an SQLite database", "export a table as CSV, or name a bag .db3"),
    (rb"zip [^\n]*(word|ppt)/", "a Word or PowerPoint document", "save its table as CSV"),
    (_ANY + rb"\xd0\xcf\x11\xe0", "a Microsoft Office file", "save its table as CSV"),
    (_ANY + rb"%PDF-", "a PDF document", "save its table as CSV"),
    (rb"zip |" + _ANY + rb"PK\x03\x04", "a ZIP archive", "unpack it"),
    (_ANY + rb"\x1f\x8b", "a gzip file", "unpack it"),
    (_ANY + rb"(BZh|\xfd7zXZ|7z\xbc\xaf|\(\xb5/\xfd|Rar!|.{257}ustar)", "an archive", "unpack it"),
    (_ANY + rb"(\x89PNG|\xff\xd8\xff|GIF8|.{4}ftyp)", "a picture or video", "name the recording"),
    (_ANY + rb"RIFF", "a WAV or AVI file", "save its samples as .npy, with scipy.io.wavfile"),
    (_ANY, "", "export it as CSV, C3D or EDF from the program that wrote it"),
)  # fmt: skip


def read(path: Path, options: Options, *, tables_only: bool = False) -> Content | None:
    """Read a binary file or the folder of a bag. Return None for text."""
    if path.is_dir():
        return _read(_BAG, path, options, list(path.iterdir()))
    start = first_bytes(path)
    signature = _signature(path, start)
    for form in _FORMATS:
        if re.match(form.signature, signature, re.DOTALL):
            if tables_only and form.read is not containers.read_workbook:
                raise InputError(f"{path} is a recording, not a manifest; list it in one")
            samples = path.parent.glob("*.dat") if form.name == "WFDB" else ()
            parts = [path, *(file for file in samples if file.name.encode() in start)]
            return _read(form, path, options, parts)
    if is_text(start, options.encoding):
        return None
    name, remedy = next(row[1:] for row in _FOREIGN if re.match(row[0], signature, re.DOTALL))
    raise InputError(
        f"{path} is {name or 'a binary file'}: neither text nor a format that twin reads; {remedy}"
    )


def _read(form: Format, path: Path, options: Options, parts: list[Path]) -> Content:
    for module in form.modules:
        import_extra(module, "formats")  # once for all files, and outside the limits
    size = form.packing * sum(part.stat().st_size for part in parts)
    return isolated(lambda: form.read(path, options), path, form.name, size, form.pace)


def _signature(path: Path, start: bytes) -> bytes:
    """Return the suffix, a line feed and the first bytes; for ZIP, `zip` and the names in it."""
    if start.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(path) as archive:
                return f"zip {' '.join(archive.namelist())} ".encode(errors="replace")
        except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
            pass  # its suffix tells what it was meant to be
    return path.suffix.casefold().encode(errors="replace") + b"\n" + start[:4096]
