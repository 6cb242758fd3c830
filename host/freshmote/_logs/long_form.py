"""The public way to name a long log's columns without editing the scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._errors import InputError
from .._scenario.model import Column, LogSettings


@dataclass(frozen=True)
class LongForm:
    """The columns of a log that has a row per mote and reading. They win over the `[log]` table.

    Parameters
    ----------
    node : str or int
        The column that holds each node's `log_id`, by default its name. A column is given by its
        name, or by its place counted from 1.
    values : sequence of str or int
        A node's first sensor is in `values[0]`, its second in `values[1]`, and so on.
    round : str or int, optional
        A counter. Its lowest value is round 0.
    time : str or int, optional
        Time stamps, in place of `round`. Each row goes to the nearest round.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from freshmote import LongForm, Scenario, run
    >>> scenario = Scenario.from_arrays([[1]], {"a": [1]}, period=1, range=50, noise=0.1)
    >>> form = LongForm(node="who", values=["temperature"], round="n")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "log.csv")
    ...     _ = log.write_text("n,who,temperature\\n1,a,20.5\\n2,a,20.6\\n")
    ...     run(scenario, readings=log, long_form=form).readings.tolist()
    [[20.5], [20.6]]
    """

    node: Column | None
    values: Sequence[Column]
    round: Column | None = None
    time: Column | None = None


def overridden(keys: LogSettings, form: LongForm) -> LogSettings:
    values = [form.values] if isinstance(form.values, str | int) else form.values
    if not isinstance(values, Sequence) or not all(
        isinstance(column, str | int | None)
        for column in (form.node, form.round, form.time, *values)
    ):
        raise InputError("long_form: give each column as its name, or its place counted from 1")
    if form.round and form.time:
        raise InputError("readings: both a round column and a time column are named; name one")
    if form.round or form.time:
        keys = replace(keys, round=form.round, time=(form.time,) if form.time else ())
    if values:
        keys = replace(keys, values=tuple(values), values_win=True)
    return replace(keys, node=form.node or keys.node)
