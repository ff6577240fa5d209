"""Signal files. To add a format, write a file with a subclass of `SignalFile`, and list it here."""

from ecgdl._support.lazy import classes_in

_FORMATS = classes_in(
    __name__,
    [
        "wfdb:WFDBSignal",
        "text.reader:TextSignal",
        "npy:NpySignal",
        "mat:MatSignal",
        "edf:EdfSignal",
        "hdf5:Hdf5Signal",
    ],
)
READERS = {suffix: reader for reader in _FORMATS for suffix in reader.suffixes}
