"""Measurements, as ratios from one run. `make bench` runs them all."""

import os
import platform

# Most processors have nothing wider, so the targets count with these.
if platform.machine() in ("x86_64", "AMD64"):
    os.environ.setdefault("TWISTED_OBOE_VECTORS", "avx2")
