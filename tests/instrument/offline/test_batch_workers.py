import multiprocessing
import threading

from instrument.offline import batch_workers


def test_more_workers_than_windows_can_wait_for_at_once(monkeypatch):
    everyone_busy, wait = threading.Event(), batch_workers.wait

    class InAThread:
        def __init__(self, work):
            self.pipe, far_end = multiprocessing.Pipe()
            self.stop = self.pipe.close
            self.answer = lambda: everyone_busy.wait(60) and far_end.send(work(far_end.recv()))
            threading.Thread(target=self.answer, daemon=True).start()

    def as_on_windows(pipes, timeout=None):
        assert len(pipes) <= 63  # MAXIMUM_WAIT_OBJECTS, less one for Ctrl-C
        everyone_busy.set()
        return wait(pipes, timeout)

    monkeypatch.setattr(batch_workers, "_Worker", InAThread)
    monkeypatch.setattr(batch_workers, "wait", as_on_windows)
    results = dict(batch_workers.on_this_machine(str, range(130), 130))
    assert results == {job: str(job) for job in range(130)}
