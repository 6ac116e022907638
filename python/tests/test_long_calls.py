"""Progress, warnings, other threads and Ctrl-C."""

import logging
import os
import signal
import threading

import pytest

import branchhmm

# Far more work than a test may take, so a test that ends has stopped it.
ENDLESS = {"alignment": "ignore", "restarts": 10**9, "threads": 1}


def test_ctrl_c_from_another_thread_stops_a_fit_and_saves_no_model(pairs):
    # The other thread can only run at all if the call has released the GIL.
    has_begun = threading.Event()
    sender = threading.Thread(target=lambda: has_begun.wait() and signal.raise_signal(signal.SIGINT))
    sender.start()
    with pytest.raises(KeyboardInterrupt):
        branchhmm.train("mixture", pairs, out="never.ron", progress=lambda line: has_begun.set(), **ENDLESS)
    sender.join()
    assert set(os.listdir()) <= {"sims", "never.ron.checkpoint"}


def test_a_fit_that_was_stopped_resumes_to_the_same_result(pairs):
    def stop(line):
        if line.startswith("iteration 5:"):
            raise InterruptedError

    flags = {"alignment": "ignore", "checkpoint": "saved", "checkpoint_every": 0}
    with pytest.raises(InterruptedError):
        branchhmm.train("mixture", pairs, progress=stop, **flags)
    assert os.path.exists("saved")
    resumed = branchhmm.train("mixture", pairs, resume=True, **flags)
    assert resumed.to_dict() == branchhmm.train("mixture", pairs, alignment="ignore").to_dict()


def test_progress_is_shown_only_if_it_is_wanted(pairs, capfd, caplog):
    with caplog.at_level(logging.INFO, "branchhmm"):
        branchhmm.train("affine", pairs)
    assert capfd.readouterr() == ("", "") and "read 60 aligned DNA pairs" in caplog.text
    branchhmm.train("affine", pairs, progress=True)
    assert "\riteration 1: objective" in capfd.readouterr().err


def test_a_warning_points_at_the_callers_line_and_names_a_keyword(pairs):
    with pytest.warns(branchhmm.BranchHMMWarning, match="not converged: raise iterations") as caught:
        assert not branchhmm.train("affine", pairs, iterations=1).converged
    assert caught[0].filename == __file__
