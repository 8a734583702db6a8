"""The command line. Each command is a module that parses its options, calls a stage and prints the results."""

import atexit
import gc
import os

# Work is shared out over our own threads; a BLAS pool inside each would fight them and
# make sums depend on the number of cores. This must happen before numpy is imported.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[_name] = "1"

# Commands make many small objects and few cycles. Sweeping them as often as Python does by
# default, and once more at exit, takes a fifth of a short command's time.
gc.set_threshold(200_000, 20, 100)
atexit.register(gc.freeze)
