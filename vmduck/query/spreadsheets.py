"""Keep text from running as a formula when a spreadsheet opens it."""

import re
from typing import Any

FORMULA, DEFUSED = r"^([=+\-@\t\r])", r"'\1"  # in the syntax that Python and Arrow share
_FORMULA = re.compile(FORMULA)


def spreadsheet_text(value: Any) -> Any:
    """Prefix text that a spreadsheet would run. Other values pass."""
    return _FORMULA.sub(DEFUSED, value) if isinstance(value, str) else value
