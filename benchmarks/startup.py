"""Whole commands beside the time that Python takes to import numba and SciPy's integrators."""

import tempfile
from pathlib import Path

from benchmarks.timing import SPECS, duration, process, verdict

SPEC = str(SPECS / "seihrv.cmp")


def main() -> None:
    imports, builds, first_runs, runs = [], [], [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            cache = {"COMPDSL_CACHE": str(Path(folder, "cache"))}
            builds.append(process(["-m", "compdsl", "build", SPEC, "-o", folder], **cache))
            first_runs.append(process(["-m", "compdsl", "simulate", SPEC], **cache))
            for _ in range(3):
                imports.append(process(["-c", "import numba, scipy.integrate"]))
                runs.append(process(["-m", "compdsl", "simulate", SPEC], **cache))
    unit = min(imports)[0]
    print(f"Each ratio is to `import numba, scipy.integrate`, which takes {duration(unit)}.")
    verdict(f"cached simulate of SEIHRV ({duration(min(runs)[0])})", min(runs)[0] / unit, at_most=2)
    verdict("its memory, MB", max(memory for _, memory in runs), at_most=300)
    verdict(f"first build ({duration(min(builds)[0])})", min(builds)[0] / unit, at_most=8)
    verdict(f"first simulate, with an empty cache ({duration(min(first_runs)[0])})", min(first_runs)[0] / unit)


if __name__ == "__main__":
    main()
