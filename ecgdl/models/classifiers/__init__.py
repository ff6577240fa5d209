"""The built-in models that are no networks. To add one, write a file with a `Classifier`, and list it here.

`Pretrained` and `Probe` are in `ecgdl.inference`, since they open the folders that `ecgdl train` writes.
"""

from ecgdl._support.lazy import by_name

CLASSIFIERS = by_name(
    __name__,
    [
        "majority:Majority",
        "chance:Chance",
        "xgboost:XGBoost",
        "lda:LDA",
        "scikit_learn:Sklearn",
        "answers:Answers",
        "ensemble:Ensemble",
    ],
)
