"""From a file's reading to its report."""

from pathlib import Path

from jaxtremes.analysis.joint import analyze_table
from jaxtremes.analysis.options import Options, Progress
from jaxtremes.analysis.record import as_record
from jaxtremes.analysis.series import analyze_series
from jaxtremes.io.tables import Reading
from jaxtremes.report.content import table_report
from jaxtremes.report.document import Report
from jaxtremes.report.level_content import series_report


def report_on(path: Path, reading: Reading, options: Options, progress: Progress) -> Report:
    record = as_record(path, reading, options.per_year)
    if record.table.shape[1] == 1:
        return series_report(analyze_series(record, options, progress))
    return table_report(analyze_table(record, options, progress))
