"""Runs the benchmarks that are named, or all, each in a new process."""

import subprocess
import sys

for name in sys.argv[1:] or [
    "speed",
    "jobs",
    "features",
    "command",
    "tables",
    "network",
    "uploads",
    "growth",
    "scaling",
    "fairness",
    "crawl",
    "mirror",
]:
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
