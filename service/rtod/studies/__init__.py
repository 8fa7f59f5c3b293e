"""Work on a unit away from the live loop: files of data, one-off optima, sweeps, fits and design checks."""
