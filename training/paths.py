"""The random paths along which the camera and the things before it move."""

from dataclasses import dataclass

import numpy as np

# Radians a frame, for a sway, two kinds of shake and a jolt.
_SLOWEST, _FASTEST = np.log([0.2, 0.5, 1.2, 2.5]), np.log([0.6, 1.4, 3.2, 6.5])


@dataclass(frozen=True)
class MotionPath:
    """A smooth path in shift (x, y), angle, zoom and tilt (x, y): a drift plus sine waves."""

    drift: np.ndarray
    amplitudes: np.ndarray
    rates: np.ndarray
    phases: np.ndarray

    @classmethod
    def draw(
        cls, random: np.random.Generator, speed: float, turning: float = 1, jolts: bool = False
    ) -> "MotionPath":
        """Return a path of about `speed` pixels a frame. One that `jolts` turns within a frame."""
        others = turning * np.array([1.2e-3, 6e-4, 1.5e-6, 1.5e-6]) * random.random(4)
        scale = speed * np.array([0.7, 0.7, *others])
        shake = random.uniform(0.6 if jolts else 0.05, 1)
        rates = np.exp(random.uniform(_SLOWEST, _FASTEST))[:, None]
        shares = [0.4, 0.6, 0.8, 0.7] if jolts else [0.8, 0.6, 0.4, 0.1]
        shares = np.array(shares) * [1, 1, random.uniform(0.5 * jolts, 1), random.random()]
        return cls(
            random.normal(size=6) * scale * np.sqrt(1 - 0.8 * shake**2),
            random.normal(size=(4, 6)) * shake * shares[:, None] * scale / rates,
            rates,
            random.uniform(0, 2 * np.pi, (4, 6)),
        )

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return (time, parameter). All are 0 at time 0."""
        waves = np.sin(self.rates * times[:, None, None] + self.phases) - np.sin(self.phases)
        return self.drift * times[:, None] + (self.amplitudes * waves).sum(axis=1)
