from threading import Event

from graphfh.cli import _progress


def test_a_log_hears_of_a_step_that_reports_nothing_itself(monkeypatch):
    lines, is_printed = [], Event()
    monkeypatch.setattr(_progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(_progress, "_LOG_SECONDS", 0.2)
    monkeypatch.setattr("builtins.print", lambda line, **_: lines.append(line) or is_printed.set())
    with _progress.shown("fit") as display, display("factoring", 80, "Gflop") as advance:
        advance(3)
        lines.clear(), is_printed.clear()
        assert is_printed.wait(60)
    assert lines[0] == "factoring: 3 of about 80 Gflop"
