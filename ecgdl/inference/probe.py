"""A linear classifier on a frozen encoder."""

import copy
import hashlib
import inspect
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._own_code.classifier import class_name
from ecgdl._own_code.loading import load_named
from ecgdl._own_code.tracing import UserCode
from ecgdl._own_code.values import digest, plain
from ecgdl._support import checks
from ecgdl._support.paths import path_or_model
from ecgdl._support.randomness import seeded
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.errors import InputError, some, unknown, warn
from ecgdl.inference.saved_encoder import Code, SavedEncoder
from ecgdl.inference.seen import Seen
from ecgdl.models import Classifier, Engine, Examples, FitSetup, Inputs, Model, Network, TorchNetwork
from ecgdl.models.base import NETWORK_FILE, PlannedData, Prepared
from ecgdl.models.embeddings import Embeddings
from ecgdl.models.encoders import Encoder, KerasEncoder, OnnxEncoder, TorchEncoder
from ecgdl.models.linear import Linear, fit_linear
from ecgdl.models.network import Shape
from ecgdl.models.saved import import_keras, load_keras
from ecgdl.models.stated import checked_names, stated_by
from ecgdl.models.torch_network import is_torch_module
from ecgdl.processing import STEPS, Step

LINEAR_FILE = "linear.npz"

_KINDS = (
    "a PyTorch module, a Keras model, a Network or a function that makes one, as FILE.py:NAME; an .onnx or .keras "
    "file; or the folder of a model that ecgdl trained"
)


class Probe(Classifier):
    """A linear classifier on a frozen encoder in Keras, PyTorch or ONNX.

    The embeddings are computed once, and cached. Each fold fits a logistic regression to those of its training
    segments, and its validation segments choose the penalty. Of `Training`, only `class_weights` applies.

    An encoder's own attributes `fs`, `preprocess`, `standardise` and `trained_on` stand for those arguments.

    Args:
        encoder: What gives (batch, features): a PyTorch module on (batch, leads, samples), a Keras model on
            (batch, samples, leads), a `Network`, or a function that makes one; its "file.py:NAME"; an .onnx or .keras
            file; or a saved model, a fold's or "ecgdl-leadnet", whose output layer is taken off.
        trained_on: The databases behind its weights. A test on any of them is refused.
        random: True draws its weights anew in each fold, which gives the control.
        fs: The rate of its input in Hz. By default the dataset's.
        preprocess: Steps to use in place of the experiment's.
        standardise: Whether each lead of each segment is scaled to mean 0 and deviation 1. By default it gets mV.
        leads: The leads that it takes, in its order. By default the dataset's.
        code: The class of a saved model that needs one.
        label: The name in tables. By default "probe", or "probe-random".
        different_people: True states that patients who are only named like those of a saved model are others.
        settings: For the encoder's constructor.
    """

    name = "probe"
    title = "Linear probe"
    _ecgdl_kind = "probe"
    _ecgdl_training_settings = ("class_weights",)
    _ecgdl_passes_on_settings = True  # to its encoder

    def __init__(
        self,
        encoder: Code,
        *,
        trained_on: Sequence[str] | None = None,
        random: bool = False,
        fs: float | None = None,
        preprocess: Sequence[Step] | None = None,
        standardise: bool | None = None,
        leads: Sequence[str] | None = None,
        code: Code | None = None,
        label: str | None = None,
        different_people: bool = False,
        **settings: Any,
    ) -> None:
        checks.flag("random", random)
        self._given = {"encoder": encoder, "trained_on": trained_on, "random": random, "fs": fs, "leads": leads}
        self._given |= {"preprocess": preprocess, "standardise": standardise, "code": code, "label": label}
        self._given |= {"different_people": different_people, **settings}
        self.name = label or ("probe-random" if random else "probe")
        self.random, self.settings = random, settings
        self.module: Any = None
        # A file travels with each fold, so that a worker needs no copy of it.
        self._file, self._saved = b"", None
        self._open(encoder, code)
        self._check_settings()

        own = self._saved or self.module
        self.fs = fs or (TorchNetwork(own, **settings).fs if is_torch_module(own) else getattr(own, "fs", None))
        self.leads = leads or (self._saved and self._saved.leads)
        self.context = self._saved and self._saved.context
        self._scaling = getattr(own, "standardise", None) if standardise is None else standardise
        if callable(self._scaling):  # a method of the encoder's, which it calls itself
            self._scaling = None
        self._ecgdl_standardise = self._scaling is True
        # It is public, so that a step of the user's travels with each fold.
        self.preprocess = _steps(getattr(own, "preprocess", None) if preprocess is None else preprocess)
        self._ecgdl_preprocess = self.preprocess
        self._ecgdl_backend = "torch" if is_torch_module(self.module) else None

        stated = stated_by(own) if trained_on is None else checked_names(trained_on)
        called = f"The encoder {self._title}"
        self._is_stated = bool(stated or trained_on is not None or self._saved)
        if random:
            self._seen = Seen(called)
        elif self._saved:
            self._seen = Seen.of(called, self._saved.opened, stated, different_people)
        else:
            self._seen = Seen(called, stated)

    def _open(self, encoder: Any, code: Any) -> None:
        if isinstance(encoder, str | Path):
            folder = getattr(encoder, "folder", Path())  # that of its config
            path = path_or_model(encoder, folder)
            if path.is_dir():
                self._saved = SavedEncoder.open(path, code, "used as an encoder")
                self._title, self.network = self._saved.title, self._saved.network
                self.other_classes = self._saved.other_classes
                self.module = getattr(self.network, "module", None)
                return
            if path.suffix.lower() in (".onnx", ".keras") and path.is_file():
                self._title, self._file = path.name, path.read_bytes()
                return
            if isinstance(encoder, Path) or not encoder.rpartition(":")[2].strip().isidentifier() or ":" not in encoder:
                cause = "cannot be used" if path.exists() else "does not exist"
                raise InputError(f"The encoder {path} {cause}. Give {_KINDS}.")
            encoder = load_named(encoder, folder, "encoder", _could_be_an_encoder)
        if not _could_be_an_encoder(encoder):
            raise InputError(f"An encoder is {_KINDS}. Received {encoder!r}.")
        self.module = encoder
        self._title = encoder.__name__ if inspect.isfunction(encoder) else class_name(encoder)

    def _check_settings(self) -> None:
        parameters = inspect.signature(self.module).parameters if self._is_made_anew else {}
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        known = [*parameters, *self._given.keys() - self.settings.keys()]
        if not takes_any and (others := [key for key in self.settings if key not in parameters]):
            raise InputError(unknown("setting of probe", others[0], known))

    @property
    def _is_made_anew(self) -> bool:
        return not self._saved and (isinstance(self.module, type) or inspect.isfunction(self.module))

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        embeddings, facts = self._embeddings(train.inputs, setup)
        fitted_on = embeddings.of(train.inputs, setup.progress), train.targets
        chosen_on = embeddings.of(val.inputs), val.targets
        setup.progress(1, "choosing the penalty")
        class_weights = setup.training.weights(setup.classes, train.targets.sum(axis=0))
        return ProbeModel(embeddings, fit_linear(fitted_on, chosen_on, setup.multi_label, class_weights), facts)

    def load_fitted(self, folder: Path, train: Examples, setup: FitSetup) -> Model:
        embeddings, facts = self._embeddings(train.inputs, setup)
        with np.load(folder / LINEAR_FILE, allow_pickle=False) as file:
            linear = Linear(file["weights"], file["bias"], file["limits"], setup.multi_label, float(file["strength"]))
        return ProbeModel(embeddings, linear, facts)

    def _embeddings(self, like: Inputs, setup: FitSetup) -> tuple[Embeddings, dict[str, Any]]:
        """The encoder with its cache, and the facts about it that a fold stores."""
        columns = self._columns(like.leads)
        shape = Shape.of(like, setup)._replace(leads=len(columns))

        def arrays_of(inputs: Inputs, indices: np.ndarray) -> list[np.ndarray]:
            if self._scaling is not None:
                inputs = replace(inputs, standardise=self._scaling)
            batch = inputs.network_batch(indices)
            signal, *context = batch if isinstance(batch, list) else [batch]
            if columns == list(range(len(inputs.leads))):
                return [signal, *context]
            return [signal[..., columns], *(dominant[..., columns] for dominant in context[:1]), *context[1:]]

        encoder = self._built(shape, setup.engine, seed=0)
        facts: dict[str, Any] = {}
        if self.random:
            encoder.draw_anew(np.random.default_rng(setup.seed))
        elif self._is_made_anew and _mostly_differ(encoder, self._built(shape, setup.engine, seed=1)):
            warn(f"The encoder {self._title} loads no trained weights, so {self.name} is a probe of random ones.")
            facts["untrained"] = True
        embeddings = Embeddings(self.name, encoder, like, arrays_of, UserCode(self, values=False).digest)
        last_layer = embeddings.width * shape.classes
        facts |= {"features": embeddings.width, "weights_sha256": embeddings.weights_sha256}
        if not isinstance(encoder, OnnxEncoder):
            facts["parameters"] = sum(each.size for each in encoder.weights()) + last_layer + shape.classes
        if operations := encoder.operations():
            facts["operations"] = operations + last_layer
        return embeddings, facts

    def _built(self, shape: Shape, engine: Engine, seed: int) -> Encoder:
        if self._title.lower().endswith(".onnx") and self._file:
            return OnnxEncoder(self._file, shape.samples, shape.leads)
        with seeded(seed):
            made = self._made(shape)
            if is_torch_module(made):
                return TorchEncoder(made, shape.samples, shape.leads)
            keras = import_keras()
            if not self._saved:
                signal = keras.Input((shape.samples, shape.leads))
                made = keras.Model(signal, made.features(signal) if isinstance(made, Network) else made(signal))
            return KerasEncoder(made, keras.backend.backend() == "jax" and engine.kernels != "native")

    def _made(self, shape: Shape) -> Any:
        """A PyTorch module, a Keras layer or a `Network`."""
        if self._saved:
            return self._saved.without_output(shape)
        if self._file:
            with tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
                (Path(folder) / NETWORK_FILE).write_bytes(self._file)
                return load_keras(Path(folder))
        if is_torch_module(self.module):
            sizes = {"samples": shape.samples, "leads": shape.leads, "classes": shape.classes}
            return TorchNetwork(self.module, self.fs, **self.settings)._new_module(sizes)
        made = self.module(**self.settings) if self._is_made_anew else self.module
        return copy.deepcopy(made) if is_torch_module(made) else made  # a function may give the same one each time

    def _columns(self, leads: Sequence[str]) -> list[int]:
        """The places of the encoder's leads among the dataset's."""
        names, wanted = [lead.lower() for lead in leads], [lead.lower() for lead in self.leads or leads]
        if set(wanted) <= set(names) and wanted != names:
            return [names.index(lead) for lead in wanted]
        # A saved model takes as many leads of other names, such as II for MLII.
        if wanted == names or (len(wanted) == len(names) and not self._given["leads"]):
            return list(range(len(names)))
        raise InputError(
            f"The encoder {self._title} takes the leads {some(self.leads or (), 12)}, and the dataset gives "
            f"{some(leads, 12)}. Choose them with the dataset's `lead`."
        )

    def _ecgdl_settings(self) -> dict[str, Any]:
        shown = {"name": self.name, "encoder": self._title, "random": self.random, **self.settings}
        given = {key: self._given[key] for key in ("leads", "standardise") if self._given[key] is not None}
        return plain({**shown, **given})

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        corpus = data.segments.corpus
        self._columns(corpus.leads)
        notes = self._seen.check(corpus, data.tested_patients())
        if not (self._is_stated or self.random):
            notes.append(
                f"Nothing says whom the encoder {self._title} was trained on, so it may have seen the test patients. "
                "State its databases with trained_on."
            )
        about: dict[str, Any] = {"trained_on": list(self._seen.stated)}
        if self._saved:
            self._saved.check_segments(self._seen.called, data)
            about |= {"pretrained": self._saved.source()}
        file_sha256 = hashlib.sha256(self._file).hexdigest() if self._file else self._saved and self._saved.sha256
        if file_sha256:
            about["weights"] = {"name": self._title, "sha256": file_sha256}
        home = getattr(self.module, "__module__", "")
        library = None if UserCode(self).digest else home  # two libraries may have a class of one name
        content = digest([file_sha256, self.module, library, self.settings, self._scaling, self.leads], exact=True)
        return Prepared(content=content, notes=notes, about=about)

    def _ecgdl_seen(self, corpus: Corpus) -> set[str]:
        return self._seen.in_external_set(corpus)

    def _ecgdl_tunable(self) -> list[str]:
        return list(self.settings)

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "Probe":
        return Probe(**{**self._given, **changes})


@dataclass(frozen=True, eq=False)
class ProbeModel(Model):
    """A linear classifier on the embeddings of an encoder. Only its own weights are saved."""

    embeddings: Embeddings
    linear: Linear
    facts: Mapping[str, Any]

    def predict(self, inputs: Inputs) -> np.ndarray:
        return self.linear.probabilities(self.embeddings.of(inputs))

    def save(self, folder: Path) -> None:
        np.savez(folder / LINEAR_FILE, **asdict(self.linear))

    def info(self) -> Mapping[str, Any]:
        return {**self.facts, "strength": self.linear.strength}

    def _ecgdl_segment_ms(self, inputs: Inputs) -> float:
        return self.embeddings.segment_ms()


def _could_be_an_encoder(value: Any) -> bool:
    return isinstance(value, Callable | Network)  # type: ignore[arg-type]


def _steps(preprocess: Any) -> list[Step] | None:
    """None unless it is steps or their names. A method `preprocess` is the encoder's own affair."""
    if preprocess is None or callable(preprocess):
        return None
    steps = preprocess if isinstance(preprocess, list | tuple) else [preprocess]
    for step in steps:
        if not isinstance(step, Step):
            checks.one_of("preprocess", step, list(STEPS))
    return [step if isinstance(step, Step) else STEPS[step]() for step in steps]


def _mostly_differ(encoder: Encoder, rebuilt: Encoder) -> bool:
    """Whether most of the weights of two builds are not the same."""
    first, second = encoder.weights(), rebuilt.weights()
    differing = sum(int((one != other).sum()) for one, other in zip(first, second, strict=True))
    return 2 * differing > sum(each.size for each in first)
