"""A client for Smilecast. `local()` starts a private service, and `connect(url)` uses one that is running."""

from smilecast._client import Client, connect
from smilecast._errors import Problem, SmilecastError, SmilecastWarning
from smilecast._local import local

__all__ = ["Client", "Problem", "SmilecastError", "SmilecastWarning", "connect", "local"]
