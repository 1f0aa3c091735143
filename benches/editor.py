"""Measures how long `vtl lsp` takes from an edit to its diagnostics, over standard input and output.

The edits add a statement in the middle of the script, with and without an error in turn, and each answer is checked. The script
must have no error of its own, so that all of it is analyzed. It exits with 1 if the 95th percentile misses the target.

    python benches/editor.py --vtl target/release/vtl SCRIPT --structure FILE
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

MOST_MILLISECONDS = 50
WARNING = 2

Json = dict[str, Any]


class Editor:
    def __init__(self, server: "subprocess.Popen[bytes]", script: Path) -> None:
        assert server.stdin and server.stdout
        self.input, self.output = server.stdin, server.stdout
        self.uri = script.resolve().as_uri()
        self.version = 0

    def send(self, **message: object) -> None:
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.input.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.input.flush()

    def receive(self) -> Json:
        length = 0
        while header := self.output.readline().strip():
            length = int(header.split(b":")[1])
        if not length:
            sys.exit("the server has ended")
        message: Json = json.loads(self.output.read(length))
        return message

    def request(self, method: str, params: Json | None) -> None:
        self.send(id=method, method=method, params=params)
        while self.receive().get("id") != method:
            pass

    def write(self, text: str) -> tuple[float, list[Json]]:
        """Opens or changes the script. Gives the milliseconds until its diagnostics, and those that are no warnings."""
        self.version += 1
        document = {"uri": self.uri, "version": self.version}
        start = time.perf_counter()
        if self.version == 1:
            self.send(
                method="textDocument/didOpen", params={"textDocument": document | {"languageId": "vtl", "text": text}}
            )
        else:
            self.send(
                method="textDocument/didChange", params={"textDocument": document, "contentChanges": [{"text": text}]}
            )
        while (published := self.receive().get("params", {})).get("version") != self.version:
            pass
        milliseconds = (time.perf_counter() - start) * 1000
        return milliseconds, [own for own in published["diagnostics"] if own["severity"] != WARNING]

    def middle_statement_line(self) -> int:
        """The line of a statement that starts its line, near the middle of the outline."""
        self.send(id=0, method="textDocument/documentSymbol", params={"textDocument": {"uri": self.uri}})
        while (response := self.receive()).get("id") != 0:
            pass
        starts = [own["location"]["range"]["start"] for own in response["result"] if "containerName" not in own]
        lines = [start["line"] for start in starts if start["character"] == 0] or [0]
        return int(lines[len(lines) // 2])


def measure(editor: Editor, text: str, edits: int) -> list[float]:
    editor.request("initialize", {"capabilities": {}})
    opening, errors = editor.write(text)
    if errors:
        sys.exit(f"the script does not check: line {errors[0]['range']['start']['line'] + 1}: {errors[0]['message']}")
    lines, middle = text.split("\n"), editor.middle_statement_line()
    print(f"{len(text.splitlines())} lines; opening, with the structures read: {opening:.1f} ms")
    times = []
    for edit in range(edits):
        operator, expected = ("+", []) if edit % 2 else ("and", [("E406", middle)])
        edited = [*lines[:middle], f"benchmark_edit := {edit} {operator} 1;", *lines[middle:]]
        milliseconds, errors = editor.write("\n".join(edited))
        if {(own["code"], own["range"]["start"]["line"]) for own in errors} != set(expected):
            sys.exit(f"edit {edit} has the wrong diagnostics: {errors}")
        times.append(milliseconds)
    editor.request("shutdown", None)
    editor.send(method="exit")
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("script", type=Path)
    parser.add_argument("--vtl", default="target/release/vtl")
    parser.add_argument("--structure", type=Path, action="append", help="repeatable; else the script's own project")
    parser.add_argument("--edits", type=int, default=200)
    arguments = parser.parse_args()
    if arguments.edits < 2:
        parser.error("--edits must be at least 2")

    script = arguments.script
    with tempfile.TemporaryDirectory() as folder:
        if arguments.structure:
            paths = [str(path.resolve()) for path in arguments.structure]
            Path(folder, "vtl.toml").write_text(f"structure = {json.dumps(paths, ensure_ascii=False)}", "utf-8")
            script = Path(shutil.copy(script, folder))
        with subprocess.Popen([arguments.vtl, "lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
            times = measure(Editor(server, script), script.read_text("utf-8-sig"), arguments.edits)

    slow = statistics.quantiles(times, n=20, method="inclusive")[-1]
    print(f"{len(times)} edits: least {min(times):.1f} ms, median {statistics.median(times):.1f} ms, ", end="")
    print(f"95th percentile {slow:.1f} ms, most {max(times):.1f} ms; the target is {MOST_MILLISECONDS} ms")
    return int(slow >= MOST_MILLISECONDS)


if __name__ == "__main__":
    sys.exit(main())
