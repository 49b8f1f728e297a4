import os

import matplotlib

matplotlib.use("Agg")
os.environ.setdefault("PDE_ACTUARIAL_PROGRESS", "0")
