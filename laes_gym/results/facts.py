"""What a result knows of an agent, beside its metrics."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

TUNING = "laes_tuning"
"""The attribute of a tuned agent that holds its `Tuning`."""


class Tuning(NamedTuple):
    """The values that were found best, and the names of those at an end of their grid."""

    values: dict[str, Any]
    at_ends: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class AgentFacts:
    """They are plain data, and are stored with the results."""

    kind: str
    oracle: bool = False
    arguments: dict[str, Any] = dataclasses.field(default_factory=dict)
    tuned: dict[str, Any] = dataclasses.field(default_factory=dict)
    at_grid_end: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Marks that a table shows as they are."""
    modes: str = ""
    """Those in which it played, where they are not the env's."""
    wrappers: str = ""
    sampled_seeds: int = 0
    """How many of its training seeds sampled their actions, since that was clearly better."""
    deterministic: bool | None = None
    """What its `predict` was told; None for a scheduler."""
    knows_network: bool = False
    """Whether it does clearly worse with the links shuffled."""
    links_shuffled: bool = False
    """Whether this is the entry that shows by how much."""
    trained_on_these_runs: bool = False
    ignores_mechanisms: bool = False
    ignores_constraints: str = ""
    was_shown: str = ""
    """The hidden quantities that its solution treats as known."""
    tied_share: float = 0.0
    """The share of slots that ties decided, if that is nearly all."""
    models: tuple[dict[str, Any], ...] = ()
    """For each trained model, a digest of its weights, its steps and its training seed."""

    def changed(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def noting(self, note: str) -> Self:
        return self.changed(notes=(*self.notes, note))

    def with_other_seed(self, other: Self) -> Self:
        """The facts of a list of training seeds: a mark of any of them is a mark of all."""
        fields = {name: value or getattr(other, name) for name, value in vars(self).items()}
        return self.changed(**fields).changed(
            notes=tuple(dict.fromkeys(self.notes + other.notes)),
            sampled_seeds=self.sampled_seeds + other.sampled_seeds,
            models=self.models + other.models,
        )

    def tuning_mark(self) -> str:
        """Such as "eta 29.7"; empty for an agent that was not tuned."""
        parts = []
        for name, value in self.tuned.items():
            text = f"{value:g}" if isinstance(value, float) else str(value)
            parts.append(
                f"{name} {text}" + (" at its grid's end" if name in self.at_grid_end else "")
            )
        return ", ".join(parts)

    def flat(self) -> dict[str, Any]:
        """The arguments, and every fact that is not at its default."""
        usual = vars(AgentFacts(""))
        unusual = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
            if value != usual[name] and name != "arguments"
        }
        return {"kind": self.kind, "oracle": self.oracle, **self.arguments, **unusual}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """JSON has made lists of the tuples."""
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in stored.items()
        }
        return cls(**fields)

    @classmethod
    def from_format_5(cls, about: Mapping[str, Any]) -> Self:
        """Up to that format, the facts and the arguments stood in one dict."""
        names = {field.name for field in dataclasses.fields(cls)} - {"arguments", "tuned", "notes"}
        facts = cls.from_stored({name: about[name] for name in names & set(about)})
        left_out = {*names, "note", "family", "knob"}
        facts = facts.changed(arguments={key: about[key] for key in about if key not in left_out})
        note = about.get("note", "")
        if note.startswith("eta "):
            return facts.changed(tuned={"eta": about["eta"]})
        return facts.noting(note) if note else facts
