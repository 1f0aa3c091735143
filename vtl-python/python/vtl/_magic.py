"""The cell magic `%%vtl`, for IPython and Jupyter."""

from __future__ import annotations

from typing import Any

from ._commands import query_source
from ._errors import diagnostic, error_of
from ._inputs import is_frame, is_stream
from ._outline import Outline
from ._progress import interactive_shell
from ._session import Session

_OWN_SESSION = "vtl_session"


def _session(name: str, variables: dict[str, Any]) -> Session:
    if name:
        if not isinstance(named := variables.get(name), Session):
            raise error_of(diagnostic("E201", f"`%%vtl` takes the name of a `vtl.Session`, and {name} is none"))
        return named
    # IPython keeps earlier outputs under names with an underscore.
    sessions = {
        id(own): key
        for key, own in variables.items()
        if isinstance(own, Session) and key != _OWN_SESSION and not key.startswith("_")
    }
    if len(sessions) > 1:
        names = list(sessions.values())
        help = f"name the one to use, as in `%%vtl {names[0]}`"
        raise error_of(diagnostic("E201", f"there are several sessions: {', '.join(names)}", help))
    if not sessions:
        variables.setdefault(_OWN_SESSION, Session())
    return _session(next(iter(sessions.values()), _OWN_SESSION), variables)


def load_ipython_extension(shell: Any) -> None:
    """Adds the magic `%%vtl`. `%load_ext vtl` calls this, and so does `import vtl` in IPython."""

    def vtl(line: str, cell: str) -> object:
        """Runs the cell as VTL in a session, and shows its last result. The cell may end in a bare expression.

        `%%vtl NAME` uses the `vtl.Session` of that name. Without a name it uses the only one that there is, or makes
        `vtl_session`. A name that the session lacks may be that of a data frame among the notebook's variables.
        """
        variables = shell.user_ns
        session, sources = _session(line.strip(), variables), [query_source(cell)]
        named = {name: variables.get(name) for name in Outline.of(sources).names if name not in session}
        frames = {name: own for name, own in named.items() if is_frame(own) and not is_stream(own)}
        results = session._run(session._request(sources, frames, {}))
        return results[list(results)[-1]] if results else None

    shell.register_magic_function(vtl, "cell")


def register_if_interactive() -> None:
    if shell := interactive_shell():
        load_ipython_extension(shell)
