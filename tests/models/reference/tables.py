"""Exports scikit-learn's models with skl2onnx's defaults, and lists each with a request and its own answer."""

import json
import sys
from pathlib import Path

import numpy as np
from skl2onnx import to_onnx
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

root = Path(json.load(sys.stdin)["folder"])
numbers = np.random.default_rng(0).normal(size=(60, 4)).astype(np.float32)
kinds = (numbers[:, 0] > 0).astype(int) + (numbers[:, 1] > 0.5)
gaps = np.where(numbers > 1.2, np.nan, numbers).astype(np.float32)
mails = np.array(["Cheap PILLS today", "minutes of the meeting", "CHEAP loans", "the Meeting is today"], dtype=object)

CASES = {
    "forest": (RandomForestClassifier(5, random_state=0), numbers, np.array(["no", "perhaps", "yes"])[kinds]),
    "boosted": (GradientBoostingClassifier(n_estimators=5), numbers, np.array([-7, 300, 2])[kinds]),
    "pipeline": (make_pipeline(SimpleImputer(), StandardScaler(), LogisticRegression()), gaps, (kinds > 0).astype(int)),
    "words": (make_pipeline(TfidfVectorizer(), MultinomialNB()), mails, np.array(["spam", "ham", "spam", "ham"])),
}
made = []
for name, (model, rows, labels) in CASES.items():
    model.fit(rows, labels)
    path = root / f"{name}.onnx"
    path.write_bytes(to_onnx(model, rows[:1].astype(str) if rows is mails else rows[:1]).SerializeToString())
    given = {"name": "X", "datatype": "BYTES" if rows is mails else "FP32", "shape": rows.shape, "data": rows.tolist()}
    outputs = [
        {"name": "output_label", "data": model.predict(rows).tolist()},
        {"name": "output_probability", "data": model.predict_proba(rows).flatten().tolist()},
    ]
    # The request is text, since json.dumps writes a missing value as a bare NaN.
    made.append({"model": str(path), "request": json.dumps({"inputs": [given]}), "answer": {"outputs": outputs}})
print(json.dumps(made))
