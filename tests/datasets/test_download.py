"""Downloads, against a loopback server with the sources' layout."""

import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import requests

from ecgdl import Study
from ecgdl.cli.main import main
from ecgdl.datasets import DATASETS, arr10000, cinc2017, download
from ecgdl.errors import EcgdlError, EcgdlWarning
from ecgdl.files import fetch
from tests.doc_blocks import run_command
from tests.noise_records import write_noise
from tests.toys import small_experiment

BIG = np.random.default_rng(0).bytes(300_000)
PAGE = b"<!DOCTYPE html><html>Please sign in</html>"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, wanted = self.path.lstrip("/"), self.headers.get("Range")
        self.server.requests.append((path, wanted))
        faults = self.server.faults.get(path.rpartition("/")[2])
        fault = faults.pop(0) if faults else None
        body = self.server.files.get(path)
        if isinstance(fault, dict):
            self.send_response(429)
            self.send_header("Retry-After", fault["wait"])
            return self.end_headers()
        if body is None or isinstance(fault, int):
            return self.send_error(fault or 404)
        body = {"page": PAGE, "wrong": body[::-1]}.get(fault, body)
        start = int(wanted[6:-1]) if wanted and fault not in ("page", "no ranges") else 0
        self.send_response(206 if start else 200)
        self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.send_header("Content-Length", str(len(body) - start))
        self.end_headers()
        self.wfile.write(body[start : {"cut": start + 70_000, "dead": start}.get(fault)])

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.requests = {}, {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("ECGDL_MIRROR", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("ECGDL_OFFLINE", raising=False)
        monkeypatch.setattr(fetch, "RETRY_WAIT_S", 0)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


# The releases that PhysioNet has, and whether each lists its hashes.
HAS_HASH_LIST = {
    "mitdb/1.0.0": True,
    "svdb/1.0.0": True,
    "incartdb/1.0.0": True,
    "afdb/1.0.0": True,
    "ltafdb/1.0.0": True,
    "nstdb/1.0.0": True,
    "ptb-xl/1.0.3": True,
    "challenge-2020/1.0.2": True,
    "challenge-2017/1.0.0": False,
}


def publish(server, release, files):
    server.files |= {f"{release}/{name}": body for name, body in files.items()}
    if HAS_HASH_LIST[release]:
        sums = "".join(f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in files.items())
        server.files[f"{release}/SHA256SUMS.txt"] = sums.encode()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, body in files.items():
            archive.writestr(name, body)
    return content.getvalue()


def visible(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith(".")}


NEEDED = {"RECORDS": b"100\n", "100.hea": b"header", "100.dat": BIG, "100.atr": b"marks"}
SPARE = dict.fromkeys(["100.xws", "100.hea-", "102-0.atr", "x_mitdb/x_108.dat", "../100.dat"], b"spare")


@pytest.fixture
def mitdb(server, tmp_path):
    publish(server, "mitdb/1.0.0", NEEDED | SPARE)
    return DATASETS["mitdb"](tmp_path / "mitdb")


@pytest.mark.parametrize("name", ["mitdb", "svdb", "incartdb", "afdb", "ltafdb"])
def test_only_the_needed_files_are_fetched(server, tmp_path, name):
    publish(server, f"{name}/1.0.0", NEEDED | SPARE)
    DATASETS[name](tmp_path).download()
    assert visible(tmp_path) == NEEDED
    assert len(server.requests) == len(NEEDED) + 1


def test_the_noise_records_are_fetched_by_a_study_and_by_the_command(server, tmp_path, monkeypatch, capsys):
    needed = visible(write_noise(tmp_path / "published") / "nstdb")
    publish(server, "nstdb/1.0.0", needed | dict.fromkeys(["118e06.dat", "em.xws", "old/em.dat"], b"spare"))
    monkeypatch.setenv("ECGDL_DATA", str(tmp_path / "study"))
    Study([small_experiment(stress="em")]).plan()
    run_command(f"ecgdl download nstdb --data '{tmp_path / 'command'}'")
    assert visible(tmp_path / "study/nstdb") == visible(tmp_path / "command/nstdb") == needed
    assert "Moody GB" in capsys.readouterr().out


def test_a_second_download_fetches_only_what_is_wrong(server, mitdb):
    mitdb.download()
    (mitdb.folder / "100.dat").write_bytes(BIG[:1000])
    server.requests.clear()
    mitdb.download()
    assert visible(mitdb.folder) == NEEDED
    assert [path for path, _ in server.requests] == ["mitdb/1.0.0/SHA256SUMS.txt", "mitdb/1.0.0/100.dat"]


@pytest.mark.parametrize("faults", [[503, 429], ["wrong"], ["cut"] * 4, ["cut", "no ranges"], ["cut", "wrong"]])
def test_passing_faults_are_retried(server, mitdb, faults):
    server.faults["100.dat"] = list(faults)
    mitdb.download()
    assert visible(mitdb.folder) == NEEDED
    assert any(wanted for _, wanted in server.requests) == ("cut" in faults)


@pytest.mark.parametrize("name", ["100.dat", "SHA256SUMS.txt"])
@pytest.mark.parametrize(
    ("fault", "cause"), [(404, "HTTP 404"), ("page", "a web page"), ("dead", "was cut"), ("wrong", "hash")]
)
def test_a_lasting_fault_leaves_no_data_and_gives_the_steps(server, mitdb, name, fault, cause):
    server.faults[name] = [fault] * 20
    with pytest.raises(EcgdlError, match=f"{name}.*{cause}") as caught:
        mitdb.download()
    assert (visible(mitdb.folder), mitdb.is_present(), mitdb.records()) == ({}, False, [])
    assert f"1. Download the files under {server.url}/mitdb/1.0.0/" in str(caught.value)
    assert f"2. Put the files in {mitdb.folder}" in str(caught.value)
    server.faults.clear()
    mitdb.download()
    assert visible(mitdb.folder) == NEEDED


def test_the_wait_that_a_server_asks_for_is_kept(server, mitdb, monkeypatch):
    waits = []

    class Stop(threading.Event):
        def wait(self, timeout=None):
            waits.append(timeout)

    monkeypatch.setattr(fetch, "threading", SimpleNamespace(Event=Stop, get_ident=threading.get_ident))
    server.faults["100.dat"] = [{"wait": "120"}, {"wait": "soon"}]
    mitdb.download()
    assert (waits, visible(mitdb.folder)) == ([120, 0], NEEDED)

    server.faults["SHA256SUMS.txt"] = [{"wait": "7200"}]
    with pytest.raises(EcgdlError, match="asks for a wait of 120 minutes"):
        mitdb.download()


MANY = {f"{number}.dat": b"%d" % number for number in range(100, 200)}


def test_failed_files_are_named_and_do_not_stop_the_rest(server, tmp_path):
    publish(server, "mitdb/1.0.0", MANY)
    server.faults = {"100.dat": [404], "103.dat": [500] * 4}
    with pytest.raises(EcgdlError, match=r"2 of 100 files are missing \(100.dat, 103.dat\)"):
        DATASETS["mitdb"](tmp_path).download()
    assert visible(tmp_path) == {}
    server.requests.clear()
    DATASETS["mitdb"](tmp_path).download()
    assert visible(tmp_path) == MANY
    assert sorted(path.rpartition("/")[2] for path, _ in server.requests) == ["100.dat", "103.dat", "SHA256SUMS.txt"]


def test_a_server_that_is_down_is_not_asked_for_every_file(server, tmp_path):
    publish(server, "mitdb/1.0.0", MANY)
    server.faults = {name: [503] * 4 for name in MANY}
    with pytest.raises(EcgdlError, match=r"100 of 100 files are missing.*HTTP 503"):
        DATASETS["mitdb"](tmp_path).download()
    assert len({path for path, _ in server.requests}) < 30


def test_a_download_that_is_half_in_place_is_finished_and_never_read(server, tmp_path, monkeypatch):
    def move_until_interrupted(source, target):
        if target.name == "150.dat":
            raise KeyboardInterrupt
        source.replace(target)

    publish(server, "mitdb/1.0.0", MANY)
    monkeypatch.setenv("ECGDL_DATA", str(tmp_path))
    mitdb = DATASETS["mitdb"]()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(download, "move", move_until_interrupted)
        mitdb.download()
    with pytest.raises(EcgdlError, match="stopped before all files were in place"):
        mitdb.records()
    Study([small_experiment(dataset=mitdb)]).fetch_missing_data()
    assert visible(mitdb.folder) == MANY and len(mitdb.records()) == 100


def test_the_next_run_resumes_a_file(server, mitdb):
    server.faults["100.dat"] = ["cut", 404]
    with pytest.raises(EcgdlError):
        mitdb.download()
    server.requests.clear()
    mitdb.download()
    assert dict(server.requests)["mitdb/1.0.0/100.dat"] == "bytes=65536-"
    assert visible(mitdb.folder) == NEEDED


def test_the_second_source_serves_what_the_first_lacks(server, mitdb, monkeypatch):
    monkeypatch.setattr(download, "_PHYSIONET", (f"{server.url}/empty", server.url))
    monkeypatch.delenv("ECGDL_MIRROR")
    mitdb.download()
    assert visible(mitdb.folder) == NEEDED


def test_offline_makes_no_request(server, mitdb, monkeypatch):
    monkeypatch.setenv("ECGDL_OFFLINE", "1")
    with pytest.raises(EcgdlError, match="ECGDL_OFFLINE"):
        mitdb.download()
    assert not server.requests


@pytest.mark.parametrize(
    ("fs", "kept"), [(500, "records500/00000/00001_hr.dat"), (None, "records100/00000/00001_lr.dat")]
)
def test_ptbxl_fetches_one_rate(server, tmp_path, fs, kept):
    names = [
        "ptbxl_database.csv",
        "records100/00000/00001_lr.dat",
        "records500/00000/00001_hr.dat",
        "example.py",
    ]
    publish(server, "ptb-xl/1.0.3", dict.fromkeys(names, b"content"))
    DATASETS["ptbxl"](tmp_path, fs=fs).download()
    assert set(visible(tmp_path)) == {"ptbxl_database.csv", kept}


def test_cpsc2018_is_one_part_of_its_release(server, tmp_path):
    names = [
        "cpsc_2018/g1/A0001.hea",
        "cpsc_2018/g1/A0001.mat",
        "cpsc_2018_extra/g1/Q0001.mat",
        "ptb/g1/S0001.mat",
    ]
    publish(server, "challenge-2020/1.0.2", {f"training/{name}": b"content" for name in names})
    DATASETS["cpsc2018"](tmp_path).download()
    assert set(visible(tmp_path)) == {"g1/A0001.hea", "g1/A0001.mat"}


def test_afdb_has_records_without_signals_and_beats_that_are_not_needed(server, tmp_path):
    needed = dict.fromkeys(["RECORDS", "00735.hea", "00735.atr", "04015.hea", "04015.atr", "04015.dat"], b"content")
    spare = dict.fromkeys(["00735.qrs", "04015.qrs", "04015.hea-", "old/04015.atr"], b"spare")
    publish(server, "afdb/1.0.0", needed | spare)
    DATASETS["afdb"](tmp_path).download()
    assert visible(tmp_path) == needed


def on_physionet(path):
    return {f"https://physionet.org/files/{path}", f"https://physionet-open.s3.amazonaws.com/{path}"}


FIRST_ADDRESSES = {
    "mitdb": on_physionet("mitdb/1.0.0/SHA256SUMS.txt"),
    "svdb": on_physionet("svdb/1.0.0/SHA256SUMS.txt"),
    "incartdb": on_physionet("incartdb/1.0.0/SHA256SUMS.txt"),
    "afdb": on_physionet("afdb/1.0.0/SHA256SUMS.txt"),
    "ltafdb": on_physionet("ltafdb/1.0.0/SHA256SUMS.txt"),
    "ptbxl": on_physionet("ptb-xl/1.0.3/SHA256SUMS.txt"),
    "cpsc2018": on_physionet("challenge-2020/1.0.2/SHA256SUMS.txt"),
    "cinc2017": on_physionet("challenge-2017/1.0.0/training2017.zip")
    | on_physionet("challenge-2017/1.0.0/REFERENCE-v3.csv"),
    "cpsc2020": {"https://opensz.oss-cn-beijing.aliyuncs.com/ICBEB2020/file/TrainingSet.zip"},
    "arr10000": {"https://ndownloader.figshare.com/files/15651326", "https://ndownloader.figshare.com/files/15653771"},
}


@pytest.mark.parametrize("name", FIRST_ADDRESSES)
def test_the_publishers_addresses(tmp_path, monkeypatch, name):
    asked = set()

    def note_and_send_nothing(self, file, *rest):
        asked.update(file.urls)
        everyone_asked.wait(10)
        raise fetch.FetchError("not sent")

    everyone_asked = threading.Barrier(2 if name in ("cinc2017", "arr10000") else 1)
    monkeypatch.setattr(fetch.Fetcher, "fetch", note_and_send_nothing)
    monkeypatch.delattr(requests, "Session")  # no request can leave
    monkeypatch.delenv("ECGDL_OFFLINE")
    with pytest.raises(EcgdlError, match="not sent"):
        DATASETS[name](tmp_path).download()
    assert asked == FIRST_ADDRESSES[name]


def test_cinc2017_is_verified_without_a_list_of_hashes(server, tmp_path):
    files = {"training2017.zip": zipped({"training2017/A00001.mat": BIG}), "REFERENCE-v3.csv": b"A00001,N\n"}
    publish(server, "challenge-2017/1.0.0", files)
    with pytest.raises(EcgdlError, match="sha256 hash is not the published one"):
        DATASETS["cinc2017"](tmp_path).download()
    assert visible(tmp_path) == {}


def test_the_real_labels_of_cinc2017_pass_the_check(server, tmp_path, monkeypatch, real_data):
    labels = (real_data / "cinc2017/REFERENCE-v3.csv").read_bytes()
    archive = zipped({"training2017/A00001.mat": BIG})
    publish(server, "challenge-2017/1.0.0", {"training2017.zip": archive, "REFERENCE-v3.csv": labels})
    monkeypatch.setitem(cinc2017._DIGESTS, "training2017.zip", f"sha256:{hashlib.sha256(archive).hexdigest()}")
    DATASETS["cinc2017"](tmp_path).download()
    assert (tmp_path / "REFERENCE-v3.csv").read_bytes() == labels


def test_an_archive_is_unpacked_and_fetched_again_only_if_its_files_change(server, tmp_path, monkeypatch):
    inside, labels = {"training2017/A00001.mat": BIG}, {"REFERENCE-v3.csv": b"A00001,N\n"}
    files = {"training2017.zip": zipped(inside), **labels}
    publish(server, "challenge-2017/1.0.0", {"sample2017.zip": b"x", **files})
    digests = {name: f"sha256:{hashlib.sha256(body).hexdigest()}" for name, body in files.items()}
    monkeypatch.setattr(cinc2017, "_DIGESTS", digests, raising=False)
    dataset = DATASETS["cinc2017"](tmp_path)
    for fetches in (1, 1, 2):
        if fetches == 2:
            (tmp_path / "training2017/A00001.mat").write_bytes(b"spoilt")
        dataset.download()
        assert visible(tmp_path) == inside | labels
        assert sum(path.endswith(".zip") for path, _ in server.requests) == fetches
    assert (tmp_path / ".replaced/training2017/A00001.mat").read_bytes() == b"spoilt"


def test_arr10000_is_verified_by_md5(server, tmp_path, monkeypatch):
    files = {"Diagnostics.xlsx": b"index", "ECGData.zip": zipped({"ECGData/MUSE_1.csv": b"1,2"})}
    server.files |= {f"arr10000/{name}": body for name, body in files.items()}
    with pytest.raises(EcgdlError, match="md5 hash is not the published one"):
        DATASETS["arr10000"](tmp_path).download()
    monkeypatch.setattr(
        arr10000,
        "_FIGSHARE",
        {name: (0, f"md5:{hashlib.md5(body).hexdigest()}") for name, body in files.items()},
    )
    DATASETS["arr10000"](tmp_path).download()
    assert visible(tmp_path) == {"Diagnostics.xlsx": b"index", "ECGData/MUSE_1.csv": b"1,2"}


def test_cpsc2020_says_that_it_has_no_hash(server, tmp_path):
    server.files["cpsc2020/TrainingSet.zip"] = zipped({"data/A01.mat": BIG})
    with pytest.warns(EcgdlWarning, match="No hash is published"):
        DATASETS["cpsc2020"](tmp_path).download()
    assert visible(tmp_path) == {"data/A01.mat": BIG}


@pytest.mark.parametrize("fault", ["../../../escaped", "absolute", "..\\escaped", "link", "cut", "flipped"])
def test_a_bad_archive_writes_nothing(server, tmp_path, fault):
    link = zipfile.ZipInfo("link")
    link.external_attr = 0o120777 << 16
    second = {"absolute": str(tmp_path / "escaped"), "link": link}.get(fault, fault)
    archive = zipped({"data/A01.mat": b"first", second: BIG})
    archive = {"cut": archive[:9000], "flipped": archive.replace(BIG, BIG[::-1])}.get(fault, archive)
    server.files["cpsc2020/TrainingSet.zip"] = archive
    with pytest.raises(EcgdlError, match=r"outside its folder|not a whole zip"):
        DATASETS["cpsc2020"](tmp_path / "root" / "cpsc2020").download()
    assert [path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".lock"] == []


def test_the_command_and_its_exit_status(server, mitdb, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ECGDL_DATA", str(tmp_path / "elsewhere"))
    server.faults["100.atr"] = [404]
    for status, expected in [(1, "by hand"), (0, "Cite: Moody")]:
        with pytest.raises(SystemExit) as stopped:
            main(["download", "mitdb", "--data", str(tmp_path), "--mirror", server.url])
        assert stopped.value.code == status
        assert expected in "".join(capsys.readouterr())
    assert visible(mitdb.folder) == NEEDED
