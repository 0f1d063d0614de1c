"""Two drugs that are given together, with the first drug's doses as the rows of a grid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

from decision_engines.trial.wording import write_amount

Pair = tuple[float, float]


@dataclass(frozen=True)
class Drug:
    name: str
    """As a label has it, such as "Drug A"."""
    doses: tuple[float, ...]
    unit: str | None

    def with_unit(self, amount: float) -> str:
        return f"{write_amount(amount)} {self.unit or 'units'}"


@dataclass(frozen=True)
class Grid:
    first: Drug
    second: Drug
    extra_pairs: tuple[Pair, ...] = ()

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        """The amounts of arms 1, 2 and so on: row by row, and then the extra pairs."""
        return (*product(self.first.doses, self.second.doses), *self.extra_pairs)

    @property
    def drugs(self) -> tuple[Drug, Drug]:
        return self.first, self.second

    def label(self, pair: Pair) -> str:
        return " + ".join(
            f"{drug.name} {drug.with_unit(amount)}" for drug, amount in zip(self.drugs, pair, strict=True)
        )
