"""Run tasks on this machine with joblib, or on a Dask cluster, and yield them as they end."""

import contextlib
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from pickle import PicklingError
from typing import Any

from pymisaem.comparison.execution.attempt import Attempt, Task
from pymisaem.errors import InputError, MisaemError, import_extra, warn

Job = Callable[[Task], Attempt]

_CONNECT_SECONDS = 10
_UNPICKLABLE = (
    "A method cannot be pickled for the worker processes. Open files, locks and connections "
    "inside its fit, or run"
)
_AFTER_A_CRASH = (
    "Run again with fewer workers, or without the method that crashes. With a checkpoint, "
    "finished fits are kept."
)


def on_this_machine(job: Job, tasks: Sequence[Task], n_jobs: int) -> Generator[Attempt, None, None]:
    """Run the tasks here, in `n_jobs` processes."""
    if n_jobs == 1:
        yield from map(job, tasks)
        return
    import joblib

    # A batch would hold finished fits back from the checkpoint until its last one ends.
    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    try:
        yield from parallel(joblib.delayed(job)(task) for task in tasks)
    except BrokenProcessPool as error:
        raise MisaemError(f"A worker process died. {_AFTER_A_CRASH}") from error
    except PicklingError as error:
        raise InputError(f"{_UNPICKLABLE} with n_jobs=1.") from error


def on_cluster(job: Job, tasks: Sequence[Task], scheduler: Any) -> Generator[Attempt, None, None]:
    """Run the tasks on a Dask cluster, given its scheduler's address or a client."""
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    from distributed.protocol import pickle

    try:
        pickled = pickle.dumps(job)
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise InputError(f"{_UNPICKLABLE} without a scheduler. ({error})") from error
    with _connect(distributed, scheduler) as client:
        if not client.nthreads():
            warn("The Dask cluster has no workers. The run waits until one joins.")
        # The job holds the table. As a task's result it travels to each worker once and,
        # unlike scattered data, is made again if the workers that hold it die.
        shared = client.submit(pickle.loads, pickled, pure=False)
        futures = client.map(_call, tasks, job=shared, pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except distributed.KilledWorker as error:
            raise MisaemError(f"Workers died repeatedly on one fit. {_AFTER_A_CRASH}") from error
        except (CancelledError, OSError) as error:
            raise MisaemError(
                "The Dask scheduler was lost. Start it and run again; with a checkpoint, "
                "finished fits are kept."
            ) from error
        except ImportError as error:
            raise MisaemError(
                f"A worker cannot import what the run needs: {error}. Install pymisaem and the "
                "same plugins on every worker."
            ) from error
        finally:
            for future in [shared, *futures]:
                future.release()


def _call(task: Task, job: Job) -> Attempt:
    return job(task)


def _connect(distributed: Any, scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    if isinstance(scheduler, distributed.Client):
        return contextlib.nullcontext(scheduler)
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(
            f"scheduler must be an address such as 'tcp://host:8786' or a Dask Client, "
            f"not {scheduler!r}."
        )
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answered at {scheduler!r} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error
