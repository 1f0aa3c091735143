"""Threads, forks, Ctrl-C and progress. A named pipe keeps a run waiting, so that no test depends on time."""

import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pytest
from support import in_a_process

import vtl

needs_unix = pytest.mark.skipif(os.name != "posix", reason="it needs fork, signals or a named pipe")


@pytest.fixture
def pipe(tmp_path: Path) -> Path:
    os.mkfifo(tmp_path / "A.csv")
    return tmp_path / "A.csv"


def test_threads_each_run_their_own_scripts() -> None:
    session = vtl.Session({"A": pa.table({"K": range(1000), "V": range(1000)})}, identifiers={"A": "K"})

    def total(factor: int) -> object:
        return session.query("sum(A * x)#V", scalars={"x": factor}, threads=1 + factor % 2)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(total, range(20))) == [499_500 * factor for factor in range(20)]


@needs_unix
def test_other_threads_run_while_a_script_does(pipe: Path) -> None:
    writer = threading.Thread(target=pipe.write_text, args=["K,V\na,7\n"])
    writer.start()
    assert vtl.query("sum(A)#V", {"A": pipe}, identifiers={"A": "K"}) == 7
    writer.join()


@needs_unix
def test_ctrl_c_cancels_a_run_and_the_next_one_works(pipe: Path, tmp_path: Path) -> None:
    cancelled = threading.Event()

    def interrupt() -> None:
        # Opening returns only when the run has opened its end.
        with pipe.open("w"):
            os.kill(os.getpid(), signal.SIGINT)
            cancelled.wait()

    # A process that a shell has started in the background ignores the signal.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        vtl.run("R <- A;", {"A": pipe}, identifiers={"A": "K"}, out=tmp_path / "out")
    cancelled.set()
    signal.signal(signal.SIGINT, earlier)
    assert vtl.query("6 * 7") == 42 and not (tmp_path / "out").exists()


@needs_unix
def test_long_work_shows_a_line_and_takes_it_away(pipe: Path) -> None:
    said = in_a_process(
        f"""
        import sys, threading, vtl

        class Terminal:
            drawn = threading.Event()
            def isatty(self): return True
            def flush(self): pass
            def write(self, text):
                sys.stdout.write(text.replace("\\r", "|"))
                self.drawn.set()

        def feed():
            Terminal.drawn.wait()
            open({str(pipe)!r}, "w").write("K,V\\na,7\\n")

        threading.Thread(target=feed).start()
        sys.stderr = Terminal()
        vtl.query("A", {{"A": {str(pipe)!r}}}, identifiers={{"A": "K"}})
        """
    ).stdout
    _, first, *_, blank, end = said.split("|")
    assert first.strip().endswith("s") and blank.isspace() and not end


@needs_unix
def test_a_function_hears_the_progress_and_can_cancel(pipe: Path) -> None:
    def give_up(line: str) -> None:
        raise TimeoutError(line)

    with pytest.raises(TimeoutError):
        vtl.query("A", {"A": pipe}, identifiers={"A": "K"}, progress=give_up)
    os.close(os.open(pipe, os.O_RDWR))


@needs_unix
def test_forked_workers_run_scripts_while_the_parent_does() -> None:
    in_a_process(
        """
        import multiprocessing, threading, pyarrow, vtl

        session = vtl.Session({"A": pyarrow.table({"K": [1, 2], "V": [3, 4]})}, identifiers={"A": "K"})
        session.run("B := A * 2;")

        def work(factor):
            return session.query("B * x", scalars={"x": factor})

        def keep_busy():
            while not done.is_set():
                work(1)

        done = threading.Event()
        busy = threading.Thread(target=keep_busy)
        busy.start()
        try:
            with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
                results = pool.map(work, range(6), chunksize=1)
        finally:
            done.set()
        busy.join()
        assert [own.to_dicts()[0]["V"] for own in results] == [6 * factor for factor in range(6)]
        assert len(work(1)) == 2
        """
    )


# Each sets `started` when the daemon thread is where the case wants it at the exit.
DAEMONS = {
    "between-calls": """
        def work():
            while True:
                vtl.query("A + 1", {"A": table}, identifiers={"A": "K"})
                started.set()
        """,
    "asking-for-a-stream": """
        class Frame:
            def __arrow_c_stream__(self, requested_schema=None):
                pause()
                return table.__arrow_c_stream__()

        def work():
            vtl.query("A", {"A": Frame()}, identifiers={"A": "K"})
        """,
    "reading-an-endless-stream": """
        class Frame:
            def __arrow_c_stream__(self, requested_schema=None):
                batches = iter(lambda: pause() or table.to_batches()[0], None)
                return pyarrow.RecordBatchReader.from_batches(table.schema, batches).__arrow_c_stream__()

        def work():
            vtl.query("A", {"A": Frame()}, identifiers={"A": "K"})
        """,
    "reading-an-endless-reader-of-pyarrow": """
        def work():
            batches = iter(lambda: pause() or table.to_batches()[0], None)
            reader = pyarrow.RecordBatchReader.from_batches(table.schema, batches)
            vtl.query("A", {"A": reader}, identifiers={"A": "K"})
        """,
    "showing-progress": """
        def work():
            vtl.query("A", {"A": pipe}, identifiers={"A": "K"}, progress=pause)
        """,
}


@needs_unix
@pytest.mark.parametrize("daemon", DAEMONS)
def test_the_interpreter_ends_well_while_a_daemon_thread_is_in_a_call(daemon: str, pipe: Path) -> None:
    before = f"""
        import sys, threading, time, numpy, pyarrow, vtl

        pipe = {str(pipe)!r}
        table = pyarrow.table({{"K": numpy.arange(50_000), "V": numpy.arange(50_000)}})
        started = threading.Event()

        def pause(*_):
            started.set()
            time.sleep(0.2)

        class SlowEnd:
            # So that the daemon wakes while Python ends, which then kills it where it stands.
            def __del__(self, sleep=time.sleep):
                sleep(0.5)

        sys.modules["slow_end"] = SlowEnd()
        """
    after = """
        threading.Thread(target=work, daemon=True).start()
        started.wait()
        """
    assert not in_a_process(before + DAEMONS[daemon] + after).stderr


def test_an_exit_handler_can_wait_for_a_daemon_thread_that_calls() -> None:
    code = """
        import atexit, threading

        # Registered before the import, it runs after the package's own.
        atexit.register(lambda: (exiting.set(), daemon.join()))
        import vtl

        exiting = threading.Event()
        daemon = threading.Thread(target=lambda: exiting.wait() and print(vtl.query("6 * 7")), daemon=True)
        daemon.start()
    """
    ended = in_a_process(code)
    assert (ended.stdout, ended.stderr) == ("42\n", "")


def test_a_thread_with_a_small_stack_can_call() -> None:
    code = """
        import threading, vtl
        threading.stack_size(512 * 1024)
        threading.Thread(target=lambda: print(vtl.query("1 + 1"))).start()
    """
    assert in_a_process(code).stdout == "2\n"


def test_a_report_keeps_its_attributes_when_it_is_pickled() -> None:
    report = vtl.validate("C := check(A > 1);", {"A": pa.table({"K": [1], "V": [0]})}, identifiers={"A": "K"})
    copy = pickle.loads(pickle.dumps(report))
    assert (copy.verdict, copy.checks[0].failed) == ("failed", 1)
    with pytest.raises(vtl.UsageError, match="pickled"):
        copy.failures()
