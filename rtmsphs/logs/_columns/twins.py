"""Columns to test on, which stand beside those to learn from."""

from .._table.names import role, split_unit, words
from .._table.table import Table

_LEARNING = {"est", "estimation", "train", "training", "id", "ident", "identification"}
_TESTING = {"val", "valid", "validation", "test", "testing"}
_LABELS = _LEARNING | _TESTING
_ENDINGS = sorted(_LABELS - {"id"}, key=len, reverse=True)  # pid and uid are words of their own.


def held_out_twins(table: Table) -> dict[int, int]:
    """For each column that is named as one to learn from, as uEst is, its twin to test on, such as uVal."""
    learned, tested = (
        {unlabelled(stem): k for k, stem in enumerate(table.stems) if labels & set(_words(stem))}
        for labels in (_LEARNING, _TESTING)
    )
    return {k: tested[name] for name, k in learned.items() if name and name in tested}


def matched(table: Table, columns: list[int], others: list[int]) -> dict[int, int]:
    """The one of the `others` for each of the columns: of the same kind, if the names tell, and in the same order."""
    kinds = [{k: role(unlabelled(table.stems[k])) for k in part} for part in (columns, others)]
    alike = sorted(kinds[0].values()) == sorted(kinds[1].values())
    return dict(zip(*([k for _, k in sorted((own[k] * alike, k) for k in own)] for own in kinds), strict=True))


def unlabelled(name: str) -> str:
    """The name without its unit, and without a word that tells what the column is for."""
    return " ".join(word for word in _words(split_unit(name)[0]) if word not in _LABELS)


def _words(name: str) -> list[str]:
    return [part for word in words(name) for part in _split_label(word)]


def _split_label(word: str) -> list[str]:
    """A quantity and its label, where no change of case parts them, as in UEST and yval. Any other word stays whole."""
    if word in _LABELS:
        return [word]
    for label in _ENDINGS:
        if word.endswith(label) and role(quantity := word.removesuffix(label)):
            return [quantity, label]
    return [word]
