"""What large predictions compile. Small ones stay with NumPy, and so compile nothing."""

from typing import Any

from ...kernel.compiling import is_compiled
from ...support.progress import progress_bar

_F1, _F2, _F3, _I1 = "f8[::1]", "f8[:, ::1]", "f8[:, :, ::1]", "i8[::1]"
_ARGUMENTS = {
    "hazards": (_F1, "i8", _F1, _F2, _I1, _F2, _I1),
    "walk": ("i8", _F2, _F3, _F3, _F1, _F1, _F1, _F1, _F3),
    "mean_and_limits": (_F2, "i8"),
    "stand_ins": (_F3, _F3, _F2, _F1),
}


def prepare(*functions: Any) -> None:
    """Compile those that have never been, and say meanwhile what the wait is for."""
    missing = [own for own in functions if not (own.signatures or is_compiled(own))]
    with progress_bar("Compiling large predictions, this once", bool(missing)) as report:
        for done, function in enumerate(missing, start=1):
            function.compile(f"({', '.join(_ARGUMENTS[function.__name__])})")
            report(done / len(missing))
