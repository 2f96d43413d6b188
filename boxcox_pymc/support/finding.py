"""What a check of a fit has found."""

from dataclasses import dataclass
from typing import Literal, get_args

# Something other than the data decides the fit.
Problem = Literal["stand-in", "constraint", "floor", "unchecked"]
# The fit is healthy, and the data leave something to the prior.
Undecided = Literal["no excess", "unknown gamma"]
# The model misses the data.
Advice = Literal["curve", "drift", "gamma", "baseline", "misfit"]
# The scores may mislead. A "note" is such a doubt that is too slight for a warning.
Doubt = Literal["pareto", "left out", "unscored"]
Kind = Problem | Undecided | Advice | Doubt | Literal["note"]

PROBLEMS, UNDECIDED, ADVICE, DOUBTS = map(get_args, (Problem, Undecided, Advice, Doubt))


@dataclass(frozen=True)
class Finding:
    """A `fault` in words and without its full stop, which says how large it is, and what to do.

    Only `who` may name rows, subjects or clusters, so a finding without it is safe to send.
    """

    kind: Kind
    fault: str
    remedy: str = ""
    who: str = ""

    def __str__(self) -> str:
        who = f" ({self.who})" if self.who else ""
        return f"{self.fault}{who}. {self.remedy}".strip()
