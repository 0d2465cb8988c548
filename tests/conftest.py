import os

from suflows._system.process import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before numpy loads, as in the commands

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command would compile itself anew
