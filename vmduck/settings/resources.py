"""Where the SQL, model recipes and expectation suites are, in a checkout or a wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "_resources" if (_PACKAGE / "_resources").is_dir() else _PACKAGE.parent

SQL_DIR = _ROOT / "sql"
MODELS_DIR = _ROOT / "models"
POPULATION_FILE = MODELS_DIR / "old_population.json"
SUITE_DIRS = sorted(path for path in (_ROOT / "expectations").iterdir() if path.is_dir())
