"""`ecgdl show`: a page with one record on ECG paper, the truth, each model's answers, and where it looked."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ecgdl._support.paths import text_without_paths
from ecgdl._support.progress import progress_bar
from ecgdl.datasets import Dataset
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.errors import InputError, some, unknown
from ecgdl.files.atomic import write_atomic
from ecgdl.files.escaping import file_name
from ecgdl.inference.saliency import HIDDEN_S
from ecgdl.inference.saved import own_classes_in
from ecgdl.inspection.shown_record import Answers, Looked, classes_in, where_it_looked
from ecgdl.report.figures.paper import LARGE_MV, LARGE_S, draw_leads, row_mv
from ecgdl.report.figures.style import COLOURS, INK, styled, text
from ecgdl.report.settings import percent, train_share
from ecgdl.runs.storage import RunFolder, StoredExperiment

SHOWN_S = 10

_MARK = '<meta name="generator" content="ecgdl show">'
_MM_PER_S, _MM_PER_MV, _MM_PER_INCH = 25, 10, 25.4
_DPI = 130
_MOST_CLASSES = 8
_SUPPORT = LinearSegmentedColormap.from_list("support", [COLOURS[0], "white", COLOURS[1]])
_ROLES = {"test": "Tested", "external": "Scored as an external record", "val": "Used for validation, not tested,"}


def show(
    folder: Path | str,
    record: str,
    *,
    out: Path | str | None = None,
    models: Sequence[str] = (),
    start_s: float | None = None,
    for_class: str | None = None,
    code: Sequence[Any] = (),
    dataset: Dataset | None = None,
) -> Path:
    """Write the page of one record that a run scored, and return its path.

    Args:
        folder: The run folder.
        record: Its name, after "dataset/" if several datasets have that name.
        out: The page. By default records/RECORD.html in the run folder.
        models: The names of those to show. By default all, each at its first seed and its largest share.
        start_s: Where the 10 s that are shown start. By default, around the first wrong answer.
        for_class: Show what speaks for this class, and not for each model's own answer.
        code: Your own classes, or their "file.py:Class" names, where a model or the dataset needs one.
        dataset: The record's dataset, in place of the one that the run folder describes.
    """
    run = RunFolder(folder)
    found = _answers_for(str(record), _chosen(run.experiments(), models))
    classes = {name for answers in found for name in answers.experiment.manifest["classes"]}
    if for_class is not None and for_class not in classes:
        raise InputError(unknown("class", for_class, sorted(classes)))
    path = Path(out).expanduser() if out else run.path / "records" / f"{file_name(found[0].full_name)}.html"
    if path.is_dir() or (path.exists() and _MARK.encode() not in path.read_bytes()):
        raise InputError(f"{path} exists, and is no page of `ecgdl show`. Give another file with --out.")

    own_classes = list(own_classes_in(code).values())
    whole = found[0].corpus(own_classes, dataset, all_leads=True)
    sheet = _Sheet(whole, _span(found, whole.recordings[0].duration_s, start_s))
    sections = []
    with progress_bar("Asking the models", len(found)) as advance:
        for answers in found:
            section = _section(answers, sheet.span_s)
            try:
                corpus = answers.corpus(own_classes, dataset)
                looked = where_it_looked(answers, corpus, own_classes, sheet.span_s, for_class)
                section |= {"answer": looked.answer, "most": np.abs(looked.falls).max()}
                section["image"] = sheet.image(answers, looked)
            except InputError as error:
                section["why_not"] = text_without_paths(str(error))
            sections.append(section)
            advance()

    loader = jinja2.ChoiceLoader([jinja2.FileSystemLoader(Path(__file__).parent), jinja2.PackageLoader("ecgdl.report")])
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("record.html")
    page = template.render(
        name=found[0].full_name,
        study=run.name,
        recording=whole.recordings[0],
        synthetic=whole.datasets[0].synthetic,
        span_s=sheet.span_s,
        image=sheet.image(found[0]),
        sections=sections,
        square=f"{LARGE_S:g} s by {LARGE_MV:g} mV",
        hidden_s=HIDDEN_S,
    )
    write_atomic(path, page)
    return path


def _chosen(experiments: Sequence[StoredExperiment], models: Sequence[str]) -> list[StoredExperiment]:
    """One for each row of the tables."""
    known = {experiment.manifest["names"]["model"] for experiment in experiments}
    for name in models:
        if name not in known:
            raise InputError(unknown("model of this run", name, sorted(known)))
    by_row: dict[Any, StoredExperiment] = {}
    for experiment in sorted(experiments, key=lambda each: -train_share(each.manifest)):
        names = experiment.manifest["names"]
        if experiment.folds() and (not models or names["model"] in models):
            by_row.setdefault((*names.values(), experiment.variant), experiment)
    if not by_row:
        raise InputError("No fold of these models is finished. Run the study first.")
    return list(by_row.values())


def _answers_for(record: str, experiments: Sequence[StoredExperiment]) -> list[Answers]:
    found = [answers for experiment in experiments if (answers := Answers.find(experiment, record))]
    if not found:
        tested = experiments[0].folds()[0].predictions("test")["record"].unique()
        raise InputError(f"No model of this run has answered for a record '{record}'. It tested {some(tested, 5)}.")
    if len(names := sorted({answers.full_name for answers in found})) > 1:
        raise InputError(f"Several records are called {record}: {some(names)}. Give one of those names.")
    return found


def _span(found: Sequence[Answers], duration_s: float, start_s: float | None) -> tuple[float, float]:
    """The start and the end of what is shown."""
    if start_s is None:
        items = [answers.between(0, duration_s) for answers in found if not answers.per_recording]
        wrong_s = [seconds for rows in items for seconds in rows["middle_s"][rows["wrong"]]]
        start_s = max(min(np.floor(min(wrong_s, default=0) - SHOWN_S / 2), np.ceil(duration_s - SHOWN_S)), 0)
    if not 0 <= start_s <= max(duration_s - 1, 0):
        raise InputError(f"The record lasts {duration_s:,.1f} s, so it cannot be shown from {start_s:g} s.")
    return start_s, min(start_s + SHOWN_S, duration_s)


def _section(answers: Answers, span_s: tuple[float, float]) -> dict[str, Any]:
    """What the page says of one model, from its stored rows alone."""
    experiment, rows = answers.experiment, answers.between(*span_s)
    manifest, names = experiment.manifest, experiment.manifest["names"]
    share = train_share(manifest)
    about = [names["task"], names["transform"], names["evaluation"], f"seed {manifest['settings']['seed']}"]
    classes = _shown_classes(rows, manifest["classes"])
    return {
        "title": f"{names['model']} ({experiment.variant})" if experiment.variant else names["model"],
        "about": ", ".join(about + ([f"{percent(share)} of the training patients"] if share < 1 else [])),
        "role": f"{_ROLES[answers.role]} in fold {answers.fold.index}",
        "cautions": [experiment.suspect, manifest["optimistic"] and "It was trained on the test patients too."],
        "per_recording": answers.per_recording,
        "wrong": int(answers.is_wrong.sum()),
        "items": len(answers.rows),
        "classes": classes,
        "rows": [_row(row, classes) for _, row in rows.iterrows()],
    }


def _shown_classes(rows: pd.DataFrame, classes: Sequence[str]) -> list[str]:
    """Those that are true or answered, and then the likeliest."""
    named = {name for column in ("label", "predicted") for cell in rows[column] for name in classes_in(cell)}
    likeliest = sorted(classes, key=lambda name: (name not in named, -np.nan_to_num(rows[f"p_{name}"].max())))
    return [name for name in classes if name in likeliest[: max(_MOST_CLASSES, len(named))]]


def _row(row: Mapping[str, Any], classes: Sequence[str]) -> dict[str, Any]:
    truth, said = (", ".join(classes_in(row[column])) or "none" for column in ("label", "predicted"))
    shown = ["-" if np.isnan(row[f"p_{name}"]) else f"{row[f'p_{name}']:.2f}" for name in classes]
    return {"middle_s": row["middle_s"], "truth": truth, "said": said, "wrong": row["wrong"], "probabilities": shown}


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A stretch of a record as it was recorded, at 25 mm a second and 10 mm a millivolt."""

    corpus: Corpus
    span_s: tuple[float, float]

    def image(self, answers: Answers, looked: Looked | None = None) -> str:
        """A PNG in base 64: of all leads with the truth, or of a model's leads with its answers and saliency."""
        recording, (start_s, end_s) = self.corpus.recordings[0], self.span_s
        leads = list(looked.leads if looked else recording.leads)
        columns = [list(recording.leads).index(lead) for lead in leads] if looked else slice(None)
        signal_mv = self.corpus.signal(0)[round(start_s * recording.fs) : round(end_s * recording.fs), columns]
        height_mv = row_mv(signal_mv)
        paper_in = np.array([(end_s - start_s) * _MM_PER_S, height_mv * len(leads) * _MM_PER_MV]) / _MM_PER_INCH
        size_in = np.array([SHOWN_S * _MM_PER_S / _MM_PER_INCH + 0.75, paper_in[1] + 0.6])
        with styled():
            figure = Figure(figsize=tuple(size_in))
            axes = figure.add_axes((*np.array([0.55, 0.3]) / size_in, *paper_in / size_in))
            if looked:
                most, extent = max(np.abs(looked.falls).max(), 1e-6), (start_s, end_s, -height_mv * len(leads), 0)
                shading: dict[str, Any] = {"cmap": _SUPPORT, "vmin": -most, "vmax": most, "interpolation": "nearest"}
                axes.imshow(looked.falls.T, extent=extent, aspect="auto", zorder=-1, **shading)
            draw_leads(axes, signal_mv, recording.fs, leads, height_mv, start_s, small_squares=not looked)
            axes.xaxis.set_major_formatter("{x:g} s")
            for row in () if answers.per_recording else answers.between(start_s, end_s).itertuples():
                name = text((row.predicted if looked else row.label) or "none", 10)
                weight = "bold" if looked and row.wrong else "normal"
                axes.annotate(
                    name, (row.middle_s, 0), (0, 4), textcoords="offset points", ha="center", color=INK, weight=weight
                )
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=_DPI)
        return base64.b64encode(png.getvalue()).decode()
