"""The keys and arrays that `modes` adds to a solve."""

import math
from typing import Any

from hpc_floquet.linalg.spectrum import Spectrum
from hpc_floquet.processes.process import Process
from hpc_floquet.results.arrays import Array

# Two multipliers must differ by this many times their error to give a mixing time.
_RESOLVED_GAP = 100
# The two searches share the rounding of the chances, so their difference does not show it.
_SAFETY = 4


def spectrum_values(case: Process, spectrum: Spectrum, values: dict[str, Any]) -> dict[str, Any]:
    count = spectrum.reported
    ratios, errors, scale = spectrum.ratios, spectrum.errors, values["lambda_T"]
    mixing_time = mixing_error = doubles = None
    if len(ratios) > 1:
        gap = -math.log(abs(ratios[1] / ratios[0]))
        gap_error = float(errors[:2].sum())
        if gap > _RESOLVED_GAP * gap_error:
            mixing_time, mixing_error = case.period_length / gap, _SAFETY * gap_error / gap
        doubles = bool(ratios[1].imag == 0 and ratios[1].real < 0)
    return {
        "multipliers": [
            [None, None] if scale is None else [ratio.real * scale, ratio.imag * scale]
            for ratio in ratios[:count].tolist()
        ],
        "multiplier_error": float(errors[:count].max(initial=0.0)) + values["lambda_T_error"],
        "mode_error": float(spectrum.mode_errors[:count].max(initial=0.0)),
        "mixing_time": mixing_time,
        "mixing_time_error": mixing_error,
        "metastable_window": [mixing_time, values["lifetime"]],
        "period_doubles": doubles,
    }


def mode_arrays(case: Process, spectrum: Spectrum) -> dict[str, Array]:
    modes, ratios = spectrum.modes[: spectrum.reported], spectrum.ratios[: spectrum.reported]
    axes = ("mode", *case.axis_names)
    return {
        "mode_real": Array(modes.real, axes, "1", "real part of the mode"),
        "mode_imag": Array(modes.imag, axes, "1", "imaginary part of the mode"),
        "relative_multiplier_real": Array(ratios.real, axes[:1], "1", "Re multiplier/lambda_T"),
        "relative_multiplier_imag": Array(ratios.imag, axes[:1], "1", "Im multiplier/lambda_T"),
    }
