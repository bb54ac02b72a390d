"""Print the paper's two tables beside tvideo's results.

    python benchmarks/paper_tables.py [FOLDER]

FOLDER holds papav256.pbm, peppers.png and xylophone.mp4. By default it is $TVIDEO_DATA/paper.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import measuring_data
import numpy as np
from PIL import Image

import tvideo

TOLERANCE = {"gmres": 0.15, "golub-kahan": 0.45}  # dB
PRINTED = {  # (SNR in dB, relative error) of GMRES, then of Golub-Kahan
    ("papav256", 1e-3): ((21.01, 6.64e-2), (20.41, 7.12e-2)),
    ("papav256", 1e-2): ((18.00, 9.40e-2), (17.78, 9.64e-2)),
    ("peppers", 1e-3): ((19.39, 5.50e-2), (19.11, 5.68e-2)),
    ("peppers", 1e-2): ((16.23, 7.92e-2), (15.61, 8.50e-2)),
    ("xylophone", 1e-3): ((19.97, 4.07e-2), (19.24, 4.43e-2)),
    ("xylophone", 1e-2): ((15.17, 7.08e-2), (15.13, 7.11e-2)),
}


@dataclass(frozen=True)
class Row:
    data: str
    noise: float
    method: str
    printed_snr: float
    printed_error: float
    snr: float
    error: float
    steps: int
    weight: float
    seconds: float

    @property
    def agrees(self) -> bool:
        return abs(self.snr - self.printed_snr) <= TOLERANCE[self.method]


def original(folder: Path, name: str) -> np.ndarray:
    """As float32 of (time, y, x, channel)."""
    if name == "xylophone":
        clip = tvideo.open_video(folder / "xylophone.mp4")[:10, :, :240, :240]
        pixels = clip.transpose("time", "y", "x", "channel").to_numpy()
    else:
        with Image.open(
            folder / {"papav256": "papav256.pbm", "peppers": "peppers.png"}[name]
        ) as file:
            pixels = np.asarray(file.convert("RGB"))[None]
    scale = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    return np.ascontiguousarray(pixels / scale, dtype=np.float32)


def snr(restored: np.ndarray, sharp: np.ndarray) -> float:
    sharp = sharp.astype(np.float64)
    return float(
        20 * np.log10(np.linalg.norm(sharp - sharp.mean()) / np.linalg.norm(restored - sharp))
    )


def rows(folder: Path) -> Iterator[Row]:
    for (name, noise), printed in PRINTED.items():
        sharp = original(folder, name)
        blur, mix = (
            ("gaussian:2,3", None) if name == "xylophone" else ("gaussian:4,5", (0.8, 0.1, 0.1))
        )
        model = {"boundary": "zero", "channel_mix": mix, "relative_noise": noise, "quiet": True}
        blurred = tvideo.degrade(sharp, blur, **model)
        length = 10 if noise == 1e-3 else 4
        methods = {"gmres": {"restart": length, "cycles": length}, "golub-kahan": {}}
        for (method, options), figures in zip(methods.items(), printed, strict=True):
            start = time.perf_counter()
            result = tvideo.restore(blurred, blur, method=method, **model, **options)
            seconds = time.perf_counter() - start
            error = float(np.linalg.norm(result.video - sharp) / np.linalg.norm(sharp))
            found = snr(result.video, sharp), error, result.report.steps, result.report.weight
            yield Row(name, noise, method, *figures, *found, seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description="Print the paper's two tables beside ours.")
    parser.add_argument("folder", nargs="?", type=Path, help="holds the paper's pictures and video")
    table = list(rows(parser.parse_args().folder or measuring_data.find("paper")))
    for title, is_video in (("Table 1: colour pictures", False), ("Table 2: video", True)):
        print(f"\n{title:31}{'SNR in dB':^21}{'relative error':^16}")
        print(
            f"{'data':10} noise  {'method':12}  paper   ours   diff   paper    ours"
            "  steps    weight  seconds"
        )
        for row in table:
            if (row.data == "xylophone") == is_video:
                print(
                    f"{row.data:10} {row.noise:.0e}  {row.method:12} {row.printed_snr:6.2f} "
                    f"{row.snr:6.2f} {row.snr - row.printed_snr:+6.2f}  {row.printed_error:.4f}  "
                    f"{row.error:.4f} {row.steps:6} {row.weight:9.2e} {row.seconds:8.2f}"
                    + ("" if row.agrees else "  outside the tolerance")
                )
    return 0 if all(row.agrees for row in table) else 1


if __name__ == "__main__":
    raise SystemExit(main())
