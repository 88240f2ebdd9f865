"""The account of input rows: each is kept, or withheld for a named reason."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from roadpriv._base.arrays import Bools
from roadpriv._base.errors import count, warn


@dataclass
class Ledger:
    """What became of the rows that are no longer at hand."""

    withheld: Counter[str] = field(default_factory=Counter)
    skipped_files: dict[str, str] = field(default_factory=dict)  # name → why it gave no rows
    columns: dict[str, str] = field(default_factory=dict)  # user, track, time or position → the columns taken for it

    def withhold(self, keep: Bools, bad: Bools | np.bool_, reason: str) -> None:
        """Take the `bad` rows out of the mask `keep`, counting those that were still in it."""
        if number := int((keep & bad).sum()):
            self.withheld[reason] += number
        keep &= ~bad

    def add(self, other: "Ledger") -> None:
        """Take over another ledger's entries."""
        self.withheld.update(other.withheld)
        self.skipped_files.update(other.skipped_files)
        for role, names in other.columns.items():
            known = self.columns[role].split(", ") if role in self.columns else []
            self.columns[role] = ", ".join(dict.fromkeys(known + names.split(", ")))

    def reasons(self) -> str:
        """List the reasons, commonest first."""
        ranked = sorted(self.withheld.items(), key=lambda item: (-item[1], item[0]))
        return ", ".join(f"{reason}: {number:,}" for reason, number in ranked)

    def announce(self, what: str = "The tracks") -> None:
        """Warn of whatever was left out."""
        if self.withheld:
            warn(f"{what}: {count(self.withheld.total(), 'row')} left out ({self.reasons()}).")
        if self.skipped_files:
            name, reason = next(iter(self.skipped_files.items()))
            warn(f"{what}: {count(len(self.skipped_files), 'file')} gave no fixes, such as {name} ({reason}).")
