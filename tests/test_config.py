import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl import InputError, Study, Training
from ecgdl._own_code.values import plain
from ecgdl.config.reading import bundled_configs
from ecgdl.files.yaml import parse_yaml

BASE = "dataset: synthetic\ntask: form\ntransform: beats0.72s\nmodel: cnn\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return Study.from_config(tmp_path / "study.yaml", overrides)

    return load


def test_the_defaults_are_the_papers_protocol(load):
    (experiment,) = load(BASE).experiments
    assert experiment.training == Training(epochs=100, batch_size=128, learning_rate=1e-4, patience=15)
    assert (experiment.evaluation.name, experiment.evaluation.folds) == ("inter-patient", 10)


def test_lists_are_axes_and_documents_are_grids(load):
    grid = BASE.replace("cnn", "[cnn, {name: resnet, fs: 100, widths: [8, 16]}]") + "seed: [0, 1, 2]\n"
    experiments = load(f"{grid}---\n{BASE}preprocess: [notch, bandpass]\n").experiments
    assert len(experiments) == 7
    assert (experiments[3].classifier.fs, experiments[3].classifier.widths) == (100, (8, 16))
    assert [step.name for step in experiments[6].preprocess] == ["notch", "bandpass"]
    assert len({id(experiment.dataset) for experiment in experiments}) == 1


def test_record_names_stay_text_and_paths_follow_the_config(load, tmp_path):
    dataset = "{name: mitdb, path: here/db, records: [00, 04015, 1e3, 1_0, no, 1.50]}"
    text = (
        BASE.replace("synthetic", dataset) + "evaluation: {name: holdout, test: 010}\ntraining: {learning_rate: 1e-3}"
    )
    (experiment,) = load(text).experiments
    assert experiment.dataset.only_records == ["00", "04015", "1e3", "1_0", "no", "1.50"]
    assert experiment.evaluation.test == ("010",)
    assert experiment.dataset.path == tmp_path / "here/db"
    assert experiment.training.learning_rate == 0.001


def test_a_users_settings_need_no_annotations(load, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from ecgdl.models import Majority\nclass Mine(Majority):\n"
        "    def __init__(self, residual=True, pool=2, rate=None, tag='a'):\n"
        "        self.given = residual, pool, rate, tag\n"
    )
    (experiment,) = load(
        BASE.replace("cnn", "{name: 'mine.py:Mine', residual: no, pool: None, rate: 1e-2, tag: 7}")
    ).experiments
    assert experiment.classifier.given == (False, None, 0.01, "7")


def test_overrides(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    overrides = (
        "model=[cnn, resnet]",
        "model.fs=100",
        "evaluation.folds=3",
        "dataset=mitdb",
        "dataset.path=db",
    )
    experiments = load(BASE, *overrides).experiments
    assert [(e.classifier.name, e.classifier.fs, e.evaluation.folds) for e in experiments] == [
        ("cnn", 100, 3),
        ("resnet", 100, 3),
    ]
    assert experiments[0].dataset.path == tmp_path.parent / "db"


def test_inline_and_multi_label_tasks(load):
    (experiment,) = load(
        BASE.replace(" form", " {classes: {usual: N, odd: [pvc, PAC]}, multi_label: true}")
    ).experiments
    assert (experiment.task.classes, experiment.task.types) == (("usual", "odd"), (("N",), ("PVC", "PAC")))
    assert experiment.task.multi_label


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: "# Étude\n" + text, "cp1252"),
        (lambda text: text.replace("\n", " \r\n\r\n"), "utf-8"),
        (lambda text: text.replace("  ", "\t").replace(": ", ":\t"), "utf-8"),
        (lambda text: text.replace("0.001", "0,001").replace("0.72", "0,72"), "utf-8"),
        (
            lambda text: text.replace("model: cnn", "Model : CNN").replace("learning_rate", "Learning-Rate"),
            "utf-8",
        ),
    ],
)
def test_untidy_files_give_the_same_study(load, change, encoding):
    text = BASE + "training:\n  learning_rate: 0.001\n"
    assert plain(load(change(text), encoding=encoding).experiments) == plain(load(text).experiments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "sead: 1", "line 5: Unknown key 'sead'. Did you mean 'seed'"),
        (BASE + "epochs: 1", "belongs under training"),
        (BASE + "training:\n  epoch: 1", "line 6: .*Did you mean 'epochs'"),
        (BASE + "training: {epochs: many}", "line 5: 'epochs' is 'many'"),
        (BASE + "training: {epochs: 0}", "line 5: epochs must be a whole number"),
        (BASE + "training:\n  batch_size: 1,000", "'batch_size' is '1,000'"),
        (BASE + "training: fast", "takes settings"),
        (BASE + "model: resnet", "line 5: 'model' is set twice"),
        (BASE + "evaluation: cross-database", "needs the setting 'test'"),
        (BASE + "training: {learning_rate: 0,001}", "needs a decimal point"),
        (BASE + "evaluation: {name: holdout, test: []}", "no `test` records"),
        (BASE + "evaluation: {name: cross-database, test: , also_train: }", "must be a name"),
        (BASE.replace("synthetic", "{name: synthetic, label_map: []}"), "'label_map' is"),
        (BASE.replace(" form", " {classes: []}"), "'classes' is"),
        (BASE + "seed: []", "list of seed is empty"),
        (BASE + "seed: !!python/object/apply:os.getpid []", "not allowed"),
        (BASE.replace("cnn", "resnett"), "line 4: .*Did you mean 'resnet'"),
        (BASE.replace("cnn", "nets.py:Net"), "There is no file"),
        (BASE.replace("cnn", "pathlib:Path"), "must derive from"),
        (BASE.replace("beats0.72s", "beats"), "Did you mean 'beats0.72s'"),
        (BASE.replace("0.72", "1e9"), "duration"),
        (BASE.replace(" form", " from"), "line 2: Unknown task"),
        (BASE.replace("task: form\n", ""), "has no task"),
        ("My study\n" + BASE, "line 2: this is not valid YAML"),
        ("", "is empty"),
        ("seed: " + "[" * 50_000, "nested more than"),
        ("#" * 2_000_000, "study.yaml"),
        ("a: &a [*a]", "aliases"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)), "aliases"),
        (
            BASE + f"seed: {list(range(200))}\ntraining: {[{'epochs': n + 1} for n in range(200)]}",
            "40,000 experiments",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_mistakes_name_the_file_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text)
    assert "study.yaml" in str(caught.value)


@given(st.text(":-[]{},&*!|>'\"#? \n\tab01", max_size=30))
def test_any_text_parses_or_is_refused(text):
    try:
        assert isinstance(parse_yaml(text, "study.yaml", None), list)
    except InputError as error:
        assert "study.yaml" in str(error)


@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_load(name):
    experiments = Study.from_config(name).experiments
    for experiment in experiments:
        experiment.check_without_data()
    assert experiments
