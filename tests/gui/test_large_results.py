import threading

import numpy as np
from plants import signals

from plantloop.core.numbers import TimeUnit
from plantloop.data.dataset import Dataset
from plantloop_gui.views.result_view import ResultView


def test_a_large_result_is_prepared_off_the_windows_thread_and_the_newest_wins(qtbot, monkeypatch):
    large, other, small = (signals(np.arange(rows) % 7, np.arange(rows)) for rows in (200_000, 300_000, 100))
    threads, present = [], Dataset.present
    monkeypatch.setattr(Dataset, "present", lambda *own: threads.append(threading.current_thread()) or present(*own))
    view, wanted = ResultView(), []
    qtbot.addWidget(view)
    view.when_prepared = lambda: view.show_result(wanted[-1], TimeUnit())

    def ask_for(*results):
        for result in results:
            wanted.append(result)
            view.when_prepared()

    ask_for(large, other)
    assert view.result is None
    qtbot.waitUntil(lambda: view.result is other, timeout=30_000)
    assert view.cards[0].value.text() == "300,000"
    assert threading.main_thread() not in threads

    ask_for(large, small)
    assert view.result is small
    assert not view.is_preparing
