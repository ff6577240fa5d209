"""Signal files. To add a format, write a file with a subclass of `SignalFile`, and list it here."""

from ecgdl._support.lazy import classes_in

FORMATS = classes_in(
    __name__,
    [
        "wfdb:WFDBSignal",
        "text.reader:TextSignal",
        "npy:NpySignal",
        "mat:MatSignal",
        "edf:EdfSignal",
        "hdf5:ExamSignal",
        "parquet:ParquetSignal",
        "dicom:DicomSignal",
        "resting:XmlSignal",
        "resting:ScpSignal",
        "ishne:IshneSignal",
    ],
)
READERS = {suffix: reader for reader in FORMATS for suffix in reader.suffixes}
