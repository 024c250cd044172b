"""`dpdq advise`."""

from enum import StrEnum
from typing import Annotated

import typer

from dpdq.cli.output import progress_bar, say, say_json


class Criterion(StrEnum):
    J = "J"
    K = "K"
    L = "L"


def advise(
    dim: Annotated[int, typer.Option(min=1, metavar="M", help="The number of columns.")],
    n_p: Annotated[int, typer.Option(min=2, metavar="N", help="The number of rows from p.")],
    n_q: Annotated[int, typer.Option(min=2, metavar="N", help="The number of rows from q.")],
    signal: Annotated[
        float,
        typer.Option(
            metavar="S",
            help="The squared Mahalanobis distance between the means: twice the KL divergence.",
        ),
    ],
    target_risk: Annotated[
        float | None,
        typer.Option(metavar="NATS", help="Also find the rows needed to reach this risk."),
    ] = None,
    criterion: Annotated[
        Criterion,
        typer.Option(
            help="K scores the ratio, J the ratio up to a constant factor, L the bound on KL."
        ),
    ] = Criterion.K,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Predict each estimator's best ridge and risk, and which one wins.

    The prediction assumes the Gaussian location model: two normal samples that differ only in
    their mean. It needs no data.

    \b
    Example:
      dpdq advise --dim 50 --n-p 1000 --n-q 400 --signal 1 --target-risk 0.05
    """
    from dpdq import theory

    with progress_bar("Calculating"):
        advice = theory.advise(
            dim, n_p, n_q, signal, criterion=criterion.value, target_risk=target_risk
        )
    if as_json:
        say_json(advice.to_dict())
    else:
        say(str(advice))
