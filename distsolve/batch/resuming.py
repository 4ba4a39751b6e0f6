"""Tell whether a stored plan is the finished answer to a job."""

import hashlib
from dataclasses import replace

import pyarrow as pa

from distsolve.api.job import Job, Replay
from distsolve.base.arrays import to_numpy
from distsolve.base.errors import InputError
from distsolve.io.storage.places import Place
from distsolve.objects.plan import Plan, read_plan


def finished(place: Place, mark: str) -> Plan | None:
    try:
        plan = read_plan(place)
    except InputError:
        return None
    summary = plan.summary
    is_cut_short = summary["stop_reason"] == "interrupted" or "failures" in summary
    return plan if summary.get("fingerprint") == mark and not is_cut_short else None


def fingerprint(job: Job | Replay, *more: object) -> str:
    """Of all that the plan depends on. Where it ran is no part of that."""
    tables = job.instance._tables
    options = replace(job.options, ray="auto", workers=None)
    if isinstance(job, Job):
        how: object = job.now
        others = [job.previous.schedule] if job.previous else []
    else:
        how = job.rules
        others = list(job.actual._tables.by_name.values()) if job.actual else []
    digest = hashlib.sha256(repr((options, tables.settings, how, *more)).encode())
    for table in [*(tables.by_name[name] for name in sorted(tables.by_name)), *others]:
        for column in table.columns:
            is_text = pa.types.is_string(column.type)
            digest.update(
                repr(column.to_pylist()).encode() if is_text else to_numpy(column).tobytes()
            )
    return digest.hexdigest()[:32]
