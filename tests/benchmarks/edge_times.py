"""Blur edge times against closed forms, over random traces: python -m tests.benchmarks.edge_times"""

import numpy as np

from instrument import motion_blur
from instrument.measurements.motion_model import step_response
from tests.instrument.measurements.motion.test_motion import FRAME_S, exponential, exponential_bet_ms


def main():
    random = np.random.default_rng(0)
    errors = {}
    for _ in range(200):
        lag, duty, overdrive = random.uniform((0.05, 0.1, 0), (3, 0.9, 0.5))
        start, end = random.permutation([random.uniform(40, 60), random.uniform(80, 110)])
        time_s, light = exponential(lag, start, end)
        noise = random.normal(0, 0.005 * abs(end - start), light.size)
        hold_ms = 800 * FRAME_S
        cases = {
            "exponential": ((time_s, light), exponential_bet_ms(lag)),
            "exponential, 0.5 % noise": ((time_s, light + noise), exponential_bet_ms(lag)),
            "strobed": (step_response(start, end, 0, strobe_duty=duty), hold_ms * duty),
            "black insertion": (step_response(start, end, 0, black_insertion=1 - duty), hold_ms * duty),
            "overdrive": (step_response(start, end, 0, overdrive=overdrive), hold_ms / (1 + overdrive)),
        }
        for name, (trace, expected_ms) in cases.items():
            errors.setdefault(name, []).append(motion_blur(*trace).bet_ms / expected_ms - 1)
    for name, values in errors.items():
        print(f"{name:26} worst error {100 * np.abs(values).max():.2f} %")


if __name__ == "__main__":
    main()
