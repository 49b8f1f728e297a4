"""One valuation over many scenarios or parameter values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from pde_actuarial.books.tasks import as_executor, run_tasks
from pde_actuarial.inputs.checks import is_number

if TYPE_CHECKING:
    import pandas


def sweep(
    valuation: Callable[..., Any],
    scenarios: Any = None,
    *,
    executor: Any = None,
    read: Sequence[str] = (),
    **parameters: Iterable[Any],
) -> "pandas.DataFrame":
    """Call `valuation` for each scenario and each combination of the `parameters`, and tabulate `value` and `error`.

    A scenario is a mapping of keyword arguments. `scenarios` is a list of them, a mapping of them by name, or a
    DataFrame with one in each row. `valuation` returns a result, a valued book (which is summed) or a number, and
    `read` names more attributes of a result to tabulate.
    """
    import pandas as pd

    if not callable(valuation):
        raise TypeError(f"valuation must be a function, not {valuation!r}")
    if scenarios is None and not parameters:
        raise ValueError("nothing to sweep: give scenarios, or parameters as in sweep(price, rate=[0.01, 0.02])")
    for name, values in parameters.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"{name} must be a list of the values to sweep, not {values!r}")
    read = [read] if isinstance(read, str) else list(read)
    grid = [dict(zip(parameters, values, strict=True)) for values in itertools.product(*parameters.values())]
    labels, tasks = [], []
    for label, arguments in _scenarios(scenarios):
        if twice := arguments.keys() & parameters.keys():
            raise ValueError(f"{min(twice)} is both in a scenario and a parameter")
        if taken := {*label, *parameters} & {"value", "error", *read}:
            raise ValueError(f"{min(taken)} is a column of the sweep's results, so it cannot name an argument too")
        labels += [label | point for point in grid]
        tasks += [partial(_summary, valuation, {**arguments, **point}, label | point, read) for point in grid]
    outcomes = run_tasks(tasks, as_executor(executor), "sweep")
    columns = [*dict.fromkeys(name for label in labels for name in label), "value", "error", *read]
    return pd.DataFrame([label | outcome for label, outcome in zip(labels, outcomes, strict=True)], columns=columns)


def _scenarios(scenarios: Any) -> list[tuple[dict[str, Any], Mapping[str, Any]]]:
    """Each scenario's columns in the table, and its arguments."""
    if scenarios is None:
        return [({}, {})]
    if hasattr(scenarios, "columns"):
        scenarios = scenarios.to_dict("records")
    named = isinstance(scenarios, Mapping)
    found = scenarios.values() if named else scenarios
    found = list(found) if isinstance(found, Iterable) else [found]
    for arguments in found:
        if not isinstance(arguments, Mapping):
            raise TypeError(f"a scenario must be a mapping of keyword arguments, not {arguments!r}")
    return list(zip([{"scenario": name} for name in scenarios] if named else map(dict, found), found, strict=True))


def _summary(
    valuation: Callable[..., Any], arguments: Mapping[str, Any], label: Mapping[str, Any], read: Sequence[str]
) -> dict[str, Any]:
    """Only numbers travel back from a worker."""
    try:
        outcome = valuation(**arguments)
        more = {name: getattr(outcome, name) for name in read}
    except Exception as error:
        error.add_note(f"in the sweep at {', '.join(f'{name}={value!r}' for name, value in label.items())}")
        raise
    if "reserve" in getattr(outcome, "columns", ()):
        return {"value": float(outcome["reserve"].sum()), "error": float(outcome["error"].sum()), **more}
    if not (is_number(outcome) or hasattr(outcome, "value")):
        raise TypeError(f"valuation must return a result, a valued book or a number, not {type(outcome).__name__}")
    return {"value": float(getattr(outcome, "value", outcome)), "error": getattr(outcome, "error", math.nan), **more}
