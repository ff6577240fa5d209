"""Limits far above real use. Input past one is refused before anything is allocated."""

CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 20
CONFIG_VALUES = 100_000
GRID_EXPERIMENTS = 10_000
TRIALS = 1_000  # in each fold
FOLDS = 100_000
MIN_SEGMENT_S = 0.1
MAX_SEGMENT_S = 600.0
MAX_FS = 20_000.0
BATCH_VALUES = 200_000_000  # batch size x samples x leads
SEGMENTS = 200_000_000
RECORD_VALUES = 2_000_000_000  # samples x leads that one header may claim
GAP_SAMPLES = 100_000_000  # of one lead, in all the gaps of a recording
EDF_TIMED_RECORDS = 10_000_000  # data records of an EDF+ file with gaps, whose times are all read
SIGNAL_TEXT_BYTES = 20_000_000_000
HEADER_BYTES = 1_000_000
TABLE_BYTES = 200_000_000  # an index, a task or a dictionary; also an Excel workbook, unpacked
ANNOTATION_BYTES = 200_000_000
LEADS = 1_000
CLASSES = 1_000
DOWNLOAD_BYTES = 20_000_000_000  # one file, or one archive unpacked
