"""NannyML's estimates for the cases in a folder, as JSON. It runs in NannyML's own environment."""

import json
import sys
import warnings
from pathlib import Path

import nannyml
import pandas as pd


def estimates(reference: pd.DataFrame, current: pd.DataFrame) -> dict[str, float]:
    """The whole current table is one chunk. CBPE calibrates the probabilities where that helps."""
    if "label" in reference:
        metrics = {"accuracy": "accuracy", "auc": "roc_auc", "f1": "f1"}
        estimator = nannyml.CBPE(
            y_pred_proba="prediction",
            y_pred="label",
            y_true="outcome",
            metrics=list(metrics.values()),
            problem_type="classification_binary",
            chunk_number=1,
        )
    else:
        metrics = {"mae": "mae", "rmse": "rmse"}
        estimator = nannyml.DLE(
            feature_column_names=[c for c in current if c != "prediction"],
            y_pred="prediction",
            y_true="outcome",
            metrics=list(metrics),
            chunk_number=1,
        )
    found = estimator.fit(reference).estimate(current).filter(period="analysis").to_df()
    return {ours: float(found[theirs]["value"].iloc[0]) for ours, theirs in metrics.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in map(Path, sys.argv[1:]):
        tables = (pd.read_parquet(case / f"{role}.parquet") for role in ("reference", "current"))
        (case / "nannyml.json").write_text(json.dumps(estimates(*tables)))
