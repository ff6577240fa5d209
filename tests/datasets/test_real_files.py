"""The published counts, on the real files."""

from collections import Counter

import numpy as np
import pytest

from ecgdl.datasets import (
    CPSC2018,
    INCART,
    PTBXL,
    Arr10000,
    CinC2017,
    MITBIHArrhythmia,
    MITBIHSupraventricular,
)
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import DamagedRecord
from ecgdl.labels import load_task


def form_counts(dataset, records):
    labels = Counter(label for record in records for label in dataset.get_annotation(record).beat_labels.tolist())
    task, types = load_task("form"), dataset.label_types(labels)
    return [sum(count for label, count in labels.items() if types[label] in kinds) for kinds in task.types]


def label_counts(dataset, records, part=slice(None)):
    counts = Counter(label for record in records for label in dataset.get_annotation(record).labels[part])
    assert None not in dataset.label_types(counts).values()
    return counts


def test_mitdb(real_data):
    dataset = MITBIHArrhythmia(real_data / "mitdb")
    records, split = dataset.records(), dataset.holdout_split()
    assert (len(records), len(set(map(dataset.get_patient, records)))) == (48, 47)
    assert form_counts(dataset, records) == [90_631, 2_781, 7_236]
    assert form_counts(dataset, [*split.train, *split.val]) == [45_866, 944, 3_788]
    assert form_counts(dataset, split.test) == [44_259, 1_837, 3_221]
    annotations = [dataset.get_annotation(record) for record in records]
    assert sum(len(annotation.beat_samples) for annotation in annotations) == 109_494
    seconds = Counter()
    for annotation in annotations:
        lengths = np.diff([*annotation.rhythm_samples, annotation.end_sample or 650_000]) / 360
        for label, length in zip(annotation.rhythm_labels, lengths, strict=True):
            seconds[label] += length
    assert (round(seconds["(N"]), round(seconds["(AFIB"])) == (63_327, 7_956)
    assert sum("(AFIB" in annotation.rhythm_labels for annotation in annotations) == 8
    assert None not in dataset.label_types(seconds).values()


def test_mitdb_leads_and_paced_records(real_data):
    corpus = load_corpus(MITBIHArrhythmia(real_data / "mitdb", lead="mlii", records=["102", "114"]))
    assert [list(recording.leads) for recording in corpus.recordings] == [["V5"], ["MLII"]]
    assert corpus.signal(1)[0, 0] == pytest.approx((1027 - 1024) / 200)  # the header's first value of MLII
    assert any("V5" in note for note in corpus.notes)
    unpaced = MITBIHArrhythmia(real_data / "mitdb", exclude_paced=True)
    assert (len(unpaced.records()), list(unpaced.absent_records())) == (44, ["102", "104", "107", "217"])


def test_svdb(real_data):
    dataset = MITBIHSupraventricular(real_data / "svdb")
    assert (len(dataset.records()), len(dataset.absent_records())) == (8, 70)
    assert form_counts(dataset, dataset.records()) == [15_238, 3_631, 1_077]


def test_incartdb(real_data):
    dataset = INCART(real_data / "incartdb")
    records = dataset.records()[:30]
    assert form_counts(dataset, records) == [64_868, 550, 5_698]
    assert len(set(map(dataset.get_patient, records[:29]))) == 14
    assert dataset.get_annotation("I04").beat_samples[0] < 0
    assert dataset.get_metadata("I01") == {"age": 65, "sex": "F"}


def test_cinc2017(real_data):
    dataset = CinC2017(real_data / "cinc2017")
    assert len(dataset.records()) == 8_528
    assert label_counts(dataset, dataset.records()) == {"N": 5_076, "A": 758, "O": 2_415, "~": 279}
    assert dataset.notes() == ["The labels are those of REFERENCE-v3.csv."]


def test_ptbxl(real_data):
    dataset = PTBXL(real_data / "ptbxl")
    records = dataset.records()
    assert (len(records), len(set(map(dataset.get_patient, records)))) == (500, 466)
    expected = {
        "SR": 407,
        "SARRH": 26,
        "AFIB": 13,
        "SBRAD": 9,
        "AFLT": 8,
        "PACE": 6,
        "STACH": 5,
        "SVTAC": 1,
        "PVC": 16,
        "PAC": 6,
    }
    assert expected.items() <= label_counts(dataset, records).items()
    high = PTBXL(real_data / "ptbxl", fs=500)
    assert (len(high.records()), len(high.absent_records())) == (39, 461)
    assert (dataset.get_signal("00001").fs, high.get_signal("00001").fs) == (100, 500)


def test_arr10000(real_data):
    dataset = Arr10000(real_data / "arr10000")
    (record,) = dataset.records()
    listed = [record, *dataset.absent_records()]
    assert len(listed) == 10_646
    assert label_counts(dataset, listed, slice(1)) == {
        "SB": 3_889, "SR": 1_826, "AFIB": 1_780, "ST": 1_568, "SVT": 587, "AF": 445, "SA": 399, "AT": 121,
        "AVNRT": 16, "AVRT": 8, "SAAWR": 7,
    }  # fmt: skip
    assert label_counts(dataset, listed)["NONE"] == 5_419
    signal = dataset.get_signal(record)
    assert (signal.signal_mv.shape, signal.leads[1]) == ((5000, 12), "II")
    assert signal.signal_mv[0, 1] == pytest.approx(-0.35897)


def test_arr10000_physionet_edition(real_data):
    dataset = Arr10000(real_data / "arr10000_wfdb")
    corpus = load_corpus(dataset)
    assert (len(corpus.recordings), corpus.left_out) == (201, {"JS01052": "malformed header"})
    rhythms = label_counts(dataset, [recording.name for recording in corpus.recordings], slice(1))
    assert set(rhythms) == {"SB", "SR", "AFIB", "AF", "ST"}
    with pytest.raises(DamagedRecord):
        dataset.get_signal("JS01052")
    flat = load_corpus(Arr10000(real_data / "arr10000_wfdb", lead="V6", records=["JS00001", "JS01040"]))
    assert flat.left_out == {"JS01040": "flat"}


def test_cpsc2018(real_data):
    dataset = CPSC2018(real_data / "cpsc2018")
    assert len(dataset.records()) == 5
    listed = [*dataset.records(), *dataset.absent_records()]
    first = label_counts(dataset, listed, slice(1))
    assert [first[name] for name in load_task("cpsc2018").classes] == [
        918,
        1098,
        704,
        207,
        1695,
        574,
        653,
        826,
        202,
    ]
    assert label_counts(dataset, listed, slice(1, 2)).total() == 477
    leads = dataset.get_signal("A1980").signal_mv
    np.testing.assert_allclose(leads[:, 1], leads[:, 0] + leads[:, 2], atol=0.01)  # II = I + III
    assert dataset.get_metadata("A1980") == {"age": 52, "sex": "M"}


def test_cpsc2018_physionet_editions(real_data):
    text, snomed = CPSC2018(real_data / "cpsc2018_wfdb"), CPSC2018(real_data / "cpsc2018_snomed")
    assert (len(text.records()), snomed.records()) == (99, ["A0001", "A0002", "A0003"])
    assert label_counts(text, text.records()) == {
        "RBBB": 22, "AF": 15, "Normal": 14, "STD": 12, "PVC": 11, "STE": 10, "PAC": 7, "LBBB": 7, "I-AVB": 3,
    }  # fmt: skip
    for record in snomed.records():
        assert snomed.get_annotation(record).labels == text.get_annotation(record).labels
    assert any("no REFERENCE.csv" in note for note in text.notes())
