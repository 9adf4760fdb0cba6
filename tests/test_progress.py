import io
import sys

import pytest

from specres import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


Cell = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (io.StringIO, None, False),
        (io.StringIO, True, True),
        (Terminal, None, True),
        (Terminal, False, False),
        (Cell, None, True),
    ],
)
def test_a_long_run_shows_a_bar_only_where_it_is_seen(monkeypatch, stream, progress, shown):
    monkeypatch.setattr(_progress, "_SECONDS_UNTIL_LONG", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    with _progress.progress_bar(10, "draws", progress) as bar:
        bar.update(5)
    assert bool(sys.stderr.getvalue()) == shown
