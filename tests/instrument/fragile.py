"""Work that ends its own process. It imports little, so that each new worker starts quickly."""

import os
from pathlib import Path


def fragile(job):
    """Dies always for "poison", and for a path only the first time."""
    if isinstance(job, Path) and not job.exists():
        job.touch()
        os._exit(1)
    if job == "poison":
        os._exit(1)
    return os.getpid()
