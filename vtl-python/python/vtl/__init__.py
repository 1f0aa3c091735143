"""Run and validate with VTL 2.2 on data frames, Arrow tables and files.

>>> import vtl
>>> vtl.query("round(2.675, 2)")
Decimal('2.68')

`run`, `query`, `validate`, `check` and `lineage` each take a script, its inputs as `data`, and settings as keywords.
A `Session` has the same methods, and keeps inputs, definitions and results between calls.
"""

from ._commands import Commands, diff, format, scheme
from ._errors import (
    Diagnostic,
    Error,
    InputError,
    ResourceError,
    RunError,
    ScriptError,
    UsageError,
    VtlWarning,
)
from ._exploring import DatasetDiff, Derivation, Diff, Point
from ._lineage import Lineage
from ._magic import load_ipython_extension, register_if_interactive
from ._production import OutputStatus, Replacement, Status, Written
from ._report import Check, Fault, Report
from ._results import Dataset, Results
from ._session import Session
from ._structures import Component, Structure, Structures
from ._vtl import __version__

__all__ = [
    "Check",
    "Component",
    "Dataset",
    "DatasetDiff",
    "Derivation",
    "Diagnostic",
    "Diff",
    "Error",
    "Fault",
    "InputError",
    "Lineage",
    "OutputStatus",
    "Point",
    "Replacement",
    "Report",
    "ResourceError",
    "Results",
    "RunError",
    "ScriptError",
    "Session",
    "Status",
    "Structure",
    "Structures",
    "UsageError",
    "VtlWarning",
    "Written",
    "__version__",
    "check",
    "describe",
    "diff",
    "explain",
    "format",
    "lineage",
    "load_ipython_extension",
    "query",
    "ruleset",
    "run",
    "scheme",
    "status",
    "validate",
    "why",
]

_commands = Commands()
run = _commands.run
query = _commands.query
validate = _commands.validate
check = _commands.check
lineage = _commands.lineage
why = _commands.why
status = _commands.status
explain = _commands.explain
describe = _commands.describe
ruleset = _commands.ruleset

# Tracebacks and pickles then name a class as users do.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__

register_if_interactive()
