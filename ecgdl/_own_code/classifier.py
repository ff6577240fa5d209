"""What is known of a classifier that runs code of the user's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgdl._own_code.loading import precision_set_by
from ecgdl._own_code.origins import file_of
from ecgdl._own_code.tracing import UserCode
from ecgdl._own_code.values import digest
from ecgdl._support.precision import Precision, current_precision

# Raise this when a correction changes what users' classifiers give. Built-in ones then keep their hashes.
OWN_CLASSIFIER_REVISION = 2


@dataclass(frozen=True, eq=False)
class OwnClassifier:
    """A user's classifier, with what decides its results besides its settings.

    Attributes:
        code: The code, constants and Keras objects that it uses.
        precision: The number types that its file, or else this process, has set for Keras. None is float32.
    """

    classifier: Any  # a `Classifier`, which lies above this package
    code: UserCode
    precision: Precision | None

    @classmethod
    def of(cls, classifier: Any, training: Any) -> "OwnClassifier | None":
        """None for a classifier that is ecgdl's throughout, and is not given a loss or an optimiser of the user's."""
        also = [training] if classifier._ecgdl_training_settings is None and UserCode(training).digest else []
        code = UserCode(classifier, thorough=True, also=also)
        if code.digest is None:
            return None
        return cls(classifier, code, precision_set_by(type(classifier)) or current_precision())

    @property
    def digest(self) -> str:
        return digest([OWN_CLASSIFIER_REVISION, self.code.digest, self.precision])

    @property
    def needs_tensorflow(self) -> bool:
        return "tensorflow" in self.code.libraries

    @property
    def folder(self) -> Path | None:
        """The folder of the file that defines its class, or the module or encoder in it. A notebook has none."""
        is_wrapper = self.classifier._ecgdl_kind in ("pytorch", "probe") and self.classifier.module is not None
        defined = self.classifier.module if is_wrapper else type(self.classifier)
        file = file_of(defined.__module__)
        return Path(file).absolute().parent if file else None

    def notes(self) -> list[str]:
        """Sentences that a reader of its results should see."""
        if not self.precision:
            return []
        name, policy = self.classifier.name, self.precision.policy
        return [f"{name} runs under the dtype policy {policy}; built-in networks use float32."]


def own_class(part: Any) -> dict[str, str] | None:
    """The `name` of the user's class behind a classifier, step or transform, and a hash of its `code`; or None."""
    code = UserCode(part, values=False).digest
    if getattr(part, "_ecgdl_kind", None) == "pytorch":
        name = class_name(part.module)
        return {"name": name, "code": code or name}  # a library's module must be supplied too
    return {"name": class_name(part), "code": code} if code else None


def class_name(value: Any) -> str:
    """Of a class, or of an object's class."""
    return (value if isinstance(value, type) else type(value)).__name__
