"""Workers that need no process of their own, which saves each test two seconds of imports."""

from concurrent.futures import Future

from twin.batch import Batch
from twin.batch.job import Job


class Here:
    """Runs each job at once in this process. `simulate` may stand in for the physics."""

    count = 1

    def __init__(self, simulate=Job.run):
        self.simulate = simulate
        self.jobs = []

    def submit(self, job):
        future = Future()
        future.set_result(self.simulate(job))
        self.jobs.append(job)
        return future

    def outcome(self, future):
        return future.result()

    def close(self):
        pass


def batch_here(simulate=Job.run, folder=None):
    batch = Batch(folder, jobs=1)
    batch.workers.close()
    batch.workers = Here(simulate)
    return batch
