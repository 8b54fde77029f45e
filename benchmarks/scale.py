"""Cases on Spark that grow the rows, or shrink the driver's cap."""

from . import data
from .session import bounded, cached, fit_and_label, generated, local_session, noted_passes
from .sheet import Sheet, peak_gigabytes


def many_rows(sheet: Sheet) -> None:
    """Fit and label rows that each action generates anew. The larger cache takes 29 GB of disk."""
    session, runs, passes = local_session(), {}, []
    for rows in (20_000_000, 200_000_000):
        who = f"{rows:,} x 16, k=100"
        with noted_passes() as noted:
            runs[who], summary = fit_and_label(bounded(rows), generated(session, rows, 16, 100))
        passes.append(summary.numPasses)
        seconds, size, driver = noted.passes[-1]
        sheet.notes.append(
            f"{who}: {summary.numPasses} passes for {summary.numIter + 1} exact assignments, at "
            f"most {summary.maxArcsGathered:,} arcs gathered. The last pass took {seconds:.1f} s "
            f"and brought {size / 1e6:.1f} MB, after {driver:.2f} s on the driver."
        )
    sheet.compare(runs)
    small, large = runs.values()
    sheet.at_most("times the smaller one's time", large.seconds / small.seconds, 11)
    sheet.at_most("extra passes", passes[1] - passes[0], 3)
    sheet.at_most("driver's peak memory, GB", peak_gigabytes(), 2)


def small_cap(sheet: Sheet) -> None:
    """Give the driver as small a share of the arcs as it would have of a billion rows."""
    rows = 4_000_000
    sheet.table = [["Arcs over rows", "Passes", "Exact assignments"]]
    with cached(local_session(), data.mixture_parts(rows, 16, 100, 500_000)) as frame:
        for share in (0.05, 0.005, 0.001):
            summary = bounded(rows, maxDriverArcs=int(share * rows)).fit(frame).summary
            sheet.table.append([f"{share:.1%}", str(summary.numPasses), str(summary.numIter + 1)])
    sheet.notes.append("The default cap of 1,000,000 arcs is 0.1% of a billion rows.")
