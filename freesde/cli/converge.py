"""``freesde converge``."""

from argparse import Namespace
from dataclasses import fields, replace

import freesde as fs
from freesde.cli.output import Output, moment_orders
from freesde.cli.problem import Problem


def run(options: Namespace) -> int:
    output, problem = Output(options), Problem.of(options)
    arguments = problem.run_arguments("steps", "methods", "norm", "reference", "check_limit")
    study = fs.convergence(**arguments, moments=len(moment_orders(options)))
    columns = (study.substeps, study.errors, study.standard_errors, study.seconds)
    output.write_table(
        ["method", "steps", "dt", "substeps", "error", "standard_error", "seconds"],
        (
            [name, *row]
            for name in study.errors
            for row in zip(study.steps, study.dt, *(c[name] for c in columns), strict=True)
        ),
    )
    text = replace(study, warnings=()).table()  # The warnings have had their lines already.
    text += f"\n\n{study.table(weak=True)}" if options.weak else ""
    data = {field.name: getattr(study, field.name) for field in fields(study)}
    output.show(text, data | {"equation": str(study.equation), "dt": study.dt})
    output.plot(lambda ax: study.plot(ax=ax))
    return 0
