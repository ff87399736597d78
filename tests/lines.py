"""Generated pipelines whose truth is known, and their listings in three made-up vendors' layouts.

Run as a script, it prints the listing of the pipeline example.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

DATES = [datetime.date(2008, 5, 1), datetime.date(2015, 9, 1), datetime.date(2022, 6, 1)]
YEARS = np.array([(date - DATES[0]).days / 365.25 for date in DATES])
WALL, DIAMETER, SMYS, PRESSURE = 9.5, 508.0, 415.0, 7.0


@dataclass
class GeneratedLine:
    """`depths` has a row for each of `DATES`, in % of the wall. Distances are in m."""

    welds: np.ndarray
    places: np.ndarray
    clocks: np.ndarray
    lengths: np.ndarray
    depths: np.ndarray
    random: np.random.Generator

    @classmethod
    def of(cls, seed, joints=150, count=300, rate=0.07, persistence=0.7):
        """`rate` is the median, in mm a year. A third of the anomalies lie in patches."""
        random = np.random.default_rng(seed)
        spans = np.where(
            random.random(joints) < 0.1,
            random.uniform(2, 11, joints),
            random.normal(12, 0.1, joints),
        )
        welds = np.append(0, spans.cumsum())
        places, clocks = random.uniform(0, welds[-1], count), random.uniform(0, 12, count)
        patched, centres = count // 3, random.integers(count // 3, count // 2, count // 3)
        places[:patched] = (places[centres] + random.normal(0, 0.4, patched)).clip(0.1, welds[-1])
        clocks[:patched] = clocks[centres] + random.normal(0, 1, patched)
        scores = random.normal(size=(2, count))
        scores[1] = persistence * scores[0] + np.sqrt(1 - persistence**2) * scores[1]
        growth = 100 / WALL * rate * np.exp(0.8 * scores) * np.diff(YEARS)[:, None]
        depths = np.vstack([random.lognormal(np.log(13), 0.5, count), growth]).cumsum(axis=0)
        return cls(welds, places, clocks, random.lognormal(np.log(35), 0.7, count), depths, random)

    def run(self, number, sd=3.0, bias=0.0, start=0.0, drift=0.0, turn=0.0, lost=0.0, first=10):
        """Return its features. The tool misses 5% of anomalies and the share `lost` of welds."""
        random, count = self.random, len(self.places)
        errors = random.normal(drift * np.diff(self.welds), 0.02)
        odometer = start + self.welds + np.append(0, errors.cumsum())
        read = (self.depths[number] + random.normal(bias, sd, count)).round().clip(max=99)
        anomalies = pd.DataFrame(
            {
                "truth": np.arange(count),
                "distance": np.interp(self.places, self.welds, odometer)
                + random.normal(0, 0.03, count),
                "event": "metal loss",
                "depth": read,
                "length": (self.lengths * random.lognormal(0, 0.15, count)).round(),
                "width": 30.0,
                "clock": (self.clocks + turn + random.normal(0, 0.15, count)) % 12,
            }
        )[(read >= 10) & (random.random(count) > 0.05)]
        kept = odometer[random.random(len(odometer)) >= lost]
        joints = first + 10 * np.arange(len(kept))
        welds = pd.DataFrame({"distance": kept, "event": "weld", "joint": joints, "wall": WALL})
        rows = pd.concat([welds, anomalies]).sort_values("distance", ignore_index=True)
        return rows.assign(distance=rows["distance"].round(3), date=DATES[number])


def clock_text(hours, form="{}:{:02}"):
    minutes = (hours * 60).round()
    return minutes.map(lambda m: form.format(int(m // 60 - 1) % 12 + 1, int(m % 60)), "ignore")


def metric(rows):
    """The joint and its wall are on the weld's row alone."""
    return pd.DataFrame(
        {
            "Run date": rows["date"],
            "Log distance [m]": rows["distance"],
            "Feature type": rows["event"].replace({"weld": "Girth weld"}),
            "Joint no.": rows["joint"].astype("Int64"),
            "WT [mm]": rows["wall"],
            "Depth [%]": rows["depth"].astype("Int64"),
            "Length [mm]": rows["length"].astype("Int64"),
            "Width [mm]": rows["width"].astype("Int64"),
            "O'clock": clock_text(rows["clock"]),
        }
    )


def imperial(rows):
    """Every row has its joint, its depth is in inches, and its clock in degrees."""
    return pd.DataFrame(
        {
            "Inspection Date": rows["date"],
            "US Weld #": rows["joint"].ffill(),
            "Wall Thickness\n(in.)": rows["wall"].ffill() / 25.4,
            "Odometer (ft.)": rows["distance"] / 0.3048,
            "Description": rows["event"].replace({"weld": "GW", "metal loss": "EXT ML"}),
            "Peak Depth (in)": rows["depth"] / 100 * WALL / 25.4,
            "Axial Length (in)": rows["length"] / 25.4,
            "Circ. Width (in)": rows["width"] / 25.4,
            "Orientation (deg)": rows["clock"] * 30,
        }
    )


if __name__ == "__main__":
    line = GeneratedLine.of(3, joints=40, count=70, rate=0.09)
    runs = [line.run(0), line.run(1, start=4.2, drift=0.002, first=110)]
    print(pd.concat(map(metric, runs)).to_csv(index=False), end="")
