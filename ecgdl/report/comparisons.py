"""Which model is better: paired tests within a setting, and mean ranks across datasets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations, cycle, islice, product

import numpy as np
import pandas as pd

from ecgdl.errors import InputError
from ecgdl.evaluation.evidence import Evidence
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.evaluation.paired import PairedTest
from ecgdl.evaluation.statistics import ALPHA, Estimate, difference_interval, holm
from ecgdl.report import html
from ecgdl.report.entries import Entry, by_arena, grouped, meaningful_baselines
from ecgdl.report.f1_variants import evidence_of
from ecgdl.report.formats import Advice, number, p_phrase
from ecgdl.report.scores import Scores
from ecgdl.report.settings import SCORE_NAMES
from ecgdl.runs.storage import DEFAULT_METRIC

# With more models than this in a setting, the tables leave out most pairs.
ALL_PAIRS_UP_TO = 8
# Up to this many, those pairs are still tested for the sake of the correction. Past it, their p counts as 1.
_ALL_TESTED_UP_TO = 24
MAJORITY_SHOWS_NOTHING = Advice(
    "Add chance to the config's list of models, and compare with that.",
    fact="On a multi-label task, beating majority shows nothing: random guesses beat it too.",
)
NO_RANKS = (
    "is a stored row that keeps counts but not the ranks of each fold's probabilities, so its macro AUC has no "
    "interval and no paired test. Use metric: macro_f1, or train that model in this run."
)
NOT_SEEN = "ecgdl did not see this training, and cannot vouch that the folds were respected."


@dataclass(frozen=True)
class Comparison:
    """Two models on the same test items. `str()` gives it as a sentence.

    Attributes:
        first: The name of one model.
        second: The name of the other.
        difference: The pooled score of `first` less that of `second`.
        ci_low: The low end of its 95% interval, with no correction for other pairs.
        ci_high: The high end of that interval.
        p_value: From a paired test that counts the luck of the test patients and of training.
        p_holm: The same after Holm's correction for the other pairs of models in the setting.
        patients: How many patients were tested.
        suspect: Whether the stored scores of either may be wrong. There is then no p-value and no verdict.
        caveat: A sentence that must be read with the verdict, or nothing.
        first_seed_std, second_seed_std: The standard deviation over seeds of each model's pooled score. It is
            NaN for a model that had one seed.
        seeds_vary_folds: Whether those seeds changed the folds too, and not training alone.
        metric: The score: "macro_f1" or "macro_auc".
        detectable: The smallest true difference that such a study finds 80% of the time, after the correction. It is
            infinite if the study is too small to find any.
        as_fitted: Whether a model had one seed on one split. The verdict then holds for that fit of it, and says
            nothing of how another training would do.
    """

    first: str
    second: str
    difference: float
    ci_low: float
    ci_high: float
    p_value: float
    p_holm: float
    patients: int
    suspect: bool = False
    caveat: str = ""
    # NaN equals nothing, so the fields that may be NaN are left out of `==`.
    first_seed_std: float = field(default=math.nan, compare=False)
    second_seed_std: float = field(default=math.nan, compare=False)
    seeds_vary_folds: bool = False
    metric: str = DEFAULT_METRIC
    detectable: float = field(default=math.nan, compare=False)
    as_fitted: bool = False

    @property
    def seed_std(self) -> float:
        """The spread between seeds: the larger of the two standard deviations, or NaN if there is none."""
        return float(np.fmax(self.first_seed_std, self.second_seed_std))

    @property
    def within_seed_spread(self) -> bool:
        """Whether the models differ by less than `seed_std`."""
        return bool(abs(self.difference) < self.seed_std)

    @property
    def distinguishable(self) -> bool:
        """Whether the corrected p-value is below 0.05."""
        return bool(self.p_holm < ALPHA)

    @property
    def verdict(self) -> str:
        """The outcome in words, as the tables give it."""
        if self.suspect:
            return "no verdict (suspect)"
        if not self.distinguishable:
            return "not distinguishable"
        return "distinguishable as fitted" if self.as_fitted else "distinguishable"

    def __str__(self) -> str:
        if self.difference < 0:
            return str(self.reversed())
        return self._about_first()

    def _repr_html_(self) -> str:
        return html.render("comparison", comparison=self)

    def _about_first(self) -> str:
        return " ".join(filter(None, [self._finding(), self.caveat]))

    def _finding(self) -> str:
        in_score = "" if self.metric == DEFAULT_METRIC else f" in {SCORE_NAMES[self.metric]}"
        side, ahead = ("ahead of", self) if self.difference >= 0 else ("behind", self.reversed())
        lead = f"is {side} {self.second} by {number(ahead.difference)}{in_score}"
        gap = lead if round(self.difference, 3) else f"is level with {self.second}{in_score}"
        if self.suspect:
            return f"{self.first} {gap}, but there is no verdict: a suspect score may be wrong."
        if self.patients < 2:
            return f"{self.first} {gap}; one patient allows no test."
        sentence = (
            f"{self.first} {gap}, interval {number(ahead.ci_low)} to {number(ahead.ci_high)}: {self.verdict} "
            f"({'corrected ' if self.p_holm != self.p_value else ''}{p_phrase(self.p_holm)})."
        )
        return " ".join([sentence, *ahead._explanations()])

    def _explanations(self) -> Iterator[str]:
        if self.distinguishable != (self.ci_low > 0):
            yield f"The interval {'includes' if self.distinguishable else 'leaves out'} zero, but the test decides."
        if self.distinguishable and self.as_fitted:
            yield "Comparing the methods takes several seeds of each."
        if not self.distinguishable and math.isinf(self.detectable):
            yield "The study is too small to find any difference."
        if not self.distinguishable and math.isfinite(self.detectable):
            yield f"The study could have found a difference of {number(self.detectable)} or more."

    def reversed(self) -> "Comparison":
        """The same comparison, seen from the second model."""
        return replace(
            self,
            first=self.second,
            second=self.first,
            difference=-self.difference,
            ci_low=-self.ci_high,
            ci_high=-self.ci_low,
            first_seed_std=self.second_seed_std,
            second_seed_std=self.first_seed_std,
        )


@dataclass(frozen=True, eq=False)
class Contest:
    """The complete entries of one dataset, task, segmentation, scheme and share of training patients, best first.

    Attributes:
        refused: The pairs that were not tested on the same items.
    """

    entries: list[Entry]
    comparisons: list[Comparison]
    refused: list[tuple[Entry, Entry]]

    @property
    def title(self) -> str:
        return f"{self.entries[0].arena}; {self.entries[0].block.title}"

    @property
    def subject(self) -> Entry:
        """The entry that the report's answer is about."""
        return _subject(self.entries)

    def answer(self) -> list[str]:
        """How the subject stands against the best of the others, and against the baselines."""
        others = [entry for entry in self.entries if entry is not self.subject]
        rivals = dict.fromkeys([*others[:1], *meaningful_baselines(others)])
        return [test._about_first() for test in self.between([self.subject], list(rivals))]

    def against_stored(self) -> list[Comparison]:
        """Each model of this run against each stored one, seen from the former. The best of each come first."""
        return self.between([e for e in self.entries if not e.row], [e for e in self.entries if e.row])

    def between(self, firsts: Sequence[Entry], seconds: Sequence[Entry]) -> list[Comparison]:
        """The tests of each of `firsts` against each of `seconds`, seen from the former."""
        by_pair = {(test.first, test.second): test for test in self.comparisons}
        by_pair |= {(test.second, test.first): test.reversed() for test in self.comparisons}
        pairs = ((first.model, second.model) for first, second in product(firsts, seconds))
        return [by_pair[pair] for pair in pairs if pair in by_pair]


def asked(found: Sequence[Contest]) -> list[Contest]:
    """The contests that have a model of this run; or all, where stored rows stand alone."""
    return [contest for contest in found if not contest.subject.row] or list(found)


def _subject(ranked: Sequence[Entry]) -> Entry:
    """The best of the user's own code; or else the best model that this run has; or else the best."""
    return min(ranked, key=lambda entry: (bool(entry.row), entry.baseline, not entry.manifest["model_code"]))


def compare(first: Scores, second: Scores, metric: str = DEFAULT_METRIC) -> Comparison:
    """Test the difference in a pooled score, "macro_f1" or "macro_auc", between two experiments.

    Raises:
        InputError: One is partial, they were not tested on the same items, or one cannot give the score.
    """
    metric = checked_metric("metric", metric)
    for scores in (first, second):
        if not scores.complete:
            raise InputError(
                f"{scores.name} is partial ({scores.folds_done} of {scores.folds} folds), so it cannot be "
                "compared. Run it again to finish it."
            )
    if not first.same_items(second):
        raise InputError(
            f"{first.name} and {second.name} were not scored on the same items, so they cannot be paired. "
            "Compare experiments with the same records, task and segmentation, and the same test patients."
        )
    pair = [Entry((first,), metric=metric), Entry((second,), metric=metric)]
    for entry in pair:
        if not entry.testable:
            raise InputError(f"{entry.runs[0].name} {NO_RANKS}")
        if math.isnan(entry.pooled.value):
            raise InputError(f"{entry.runs[0].name} has no {entry.metric_name}: it is undefined for every class.")
    names = [entry.label for entry in pair]
    labels = names if names[0] != names[1] else [first.name, second.name]
    # The leader goes first, as in the report, so that the order of the arguments changes no draw of the interval.
    if pair[0].pooled.value >= pair[1].pooled.value:
        test = _compared(pair[0], pair[1], ALPHA)
    else:
        test = _compared(pair[1], pair[0], ALPHA).reversed()
    return _qualified(replace(test, first=labels[0], second=labels[1]), pair, _lacks_chance(pair))


def contests(entries: Sequence[Entry]) -> list[Contest]:
    """Compare the models of each setting. Holm's correction is over the pairs that are tested there."""
    finished = [entry for entry in entries if entry.complete and not math.isnan(entry.pooled.value)]
    blocks = grouped(finished, lambda entry: entry.block).values()
    return [_contest(rivals) for block in blocks for rivals in by_arena(block)]


def mean_ranks(entries: Sequence[Entry]) -> pd.DataFrame:
    """For each scheme and share, the mean rank by pooled score of the models that finished every setting.

    A suspect score counts as unfinished. Ranks are averaged over a dataset's tasks and segmentations first, so that
    each dataset counts once.
    """
    rows = []
    finished = [entry for entry in entries if entry.sound and entry.scored]
    groups = grouped(finished, lambda entry: (entry.block.scheme, entry.block.optimistic, entry.share))
    for (evaluation, optimistic, share), group in groups.items():
        scores = pd.DataFrame([{**e.names, "model": e.model, "f1": e.pooled.value} for e in group])
        wide = scores.pivot(index=["dataset", "task", "transform"], columns="model", values="f1")
        wide = wide[wide.notna().sum(axis=1) > 1].dropna(axis=1)
        if min(wide.shape) < 2:
            continue
        by_dataset = wide.rank(axis=1, ascending=False).groupby("dataset").mean()
        for model, rank in by_dataset.mean().sort_values(kind="stable").items():
            rows.append((evaluation, optimistic, model, rank, len(by_dataset), len(wide), share))
    columns = ["evaluation", "optimistic", "model", "mean_rank", "datasets", "settings", "train_share"]
    return pd.DataFrame(rows, columns=columns)


def _contest(entries: list[Entry]) -> Contest:
    entries = sorted(entries, key=lambda entry: entry.rank_key)
    pairs = list(combinations([entry for entry in entries if entry.testable], 2))
    if not all(entry.row for entry in entries):
        # How the stored baselines stand against each other is no question of this study.
        pairs = [pair for pair in pairs if not (pair[0].row and pair[1].row)]
    family = [pair for pair in pairs if _have_same_items(*pair)]
    leader = next((entry for entry in entries if entry.testable and not entry.row), None)
    # Among many models, only the pairs of this run's leader, of the answer's subject and of the stored rows are shown.
    of_interest = {leader, _subject(entries), *(entry for entry in entries if entry.row)}
    shown = [pair for pair in pairs if len(entries) <= ALL_PAIRS_UP_TO or of_interest.intersection(pair)]
    tested = [pair for pair in family if pair in shown or len(entries) <= _ALL_TESTED_UP_TO]

    p_values = []
    for first, second in tested:
        p_values.append(
            1.0 if first.suspect or second.suspect else _test(first.runs, second.runs, first.metric).p_value
        )
    # The leader was picked by these same scores, so the pairs that are not shown count too, as do suspect ones.
    corrected = holm(p_values, len(family))
    passed = corrected < ALPHA

    comparisons = []
    for pair, p_holm, has_passed in zip(tested, corrected, passed, strict=True):
        if pair in shown:
            # Holm's method shares the 5% among the pairs that have not passed yet.
            others_passed = int(passed.sum() - has_passed)
            test = _compared(*pair, ALPHA / (len(family) - others_passed))
            test = replace(test, first=pair[0].model, second=pair[1].model, p_holm=float(p_holm))
            comparisons.append(_qualified(test, pair, _lacks_chance(entries)))
    return Contest(entries, comparisons, [pair for pair in shown if pair not in family])


def _lacks_chance(entries: Sequence[Entry]) -> bool:
    has_chance = any(entry.names["model"] == "chance" for entry in entries)
    return entries[0].manifest["multi_label"] and not has_chance


def _qualified(test: Comparison, pair: Sequence[Entry], lacks_chance: bool) -> Comparison:
    """The test, with what limits its meaning."""
    caveats: list[str] = []
    if lacks_chance and test.metric == "macro_f1" and any(entry.names["model"] == "majority" for entry in pair):
        caveats.append(MAJORITY_SHOWS_NOTHING)
    for name, entry in zip((test.first, test.second), pair, strict=True):
        if entry.trained_elsewhere:
            caveats.append(f"The model {name} was trained elsewhere: {NOT_SEEN}")
    test = replace(
        test,
        caveat=" ".join(caveats),
        first_seed_std=pair[0].pooled_seed_std,
        second_seed_std=pair[1].pooled_seed_std,
        seeds_vary_folds=any(entry.seeds_vary_folds for entry in pair),
    )
    if any(entry.suspect for entry in pair):
        test = replace(test, suspect=True, p_value=math.nan, p_holm=math.nan, detectable=math.nan)
    return test


def _have_same_items(first: Entry, second: Entry) -> bool:
    """Whether they were tested on the same items, seed by seed."""
    ones, others = ([run for _, run in sorted(zip(e.seeds, e.runs, strict=True))] for e in (first, second))
    pairs = islice(zip(cycle(ones), cycle(others)), math.lcm(len(ones), len(others)))
    return all(one.same_items(other) for one, other in pairs)


def _compared(first: Entry, second: Entry, alpha: float) -> Comparison:
    """A comparison with no names and no correction. `alpha` is what its p-value has to be below to pass."""
    test = _test(first.runs, second.runs, first.metric)
    gap = _gap(first.runs, second.runs, first.metric)
    return Comparison(
        "",
        "",
        gap.value,
        gap.low,
        gap.high,
        test.p_value,
        test.p_value,
        test.patients,
        metric=first.metric,
        detectable=test.detectable(int(first.tallies[0].items.sum()), alpha),
        as_fitted=test.as_fitted,
    )


# A study's tables are written again after each fold; its finished pairs need no second test.
@lru_cache(maxsize=8192)
def _test(first: tuple[Scores, ...], second: tuple[Scores, ...], metric: str) -> PairedTest:
    return PairedTest.of(_evidence(first, metric), _evidence(second, metric))


@lru_cache(maxsize=2048)
def _gap(first: tuple[Scores, ...], second: tuple[Scores, ...], metric: str) -> Estimate:
    return difference_interval(_evidence(first, metric), _evidence(second, metric))


def _evidence(runs: tuple[Scores, ...], metric: str) -> list[Evidence]:
    return [evidence_of(run, metric) for run in runs]
