"""Gives each job on standard input the answer of the library that its model's author would use."""

import json
import sys

import torch  # Before onnxruntime, or the system's older C++ library loads first.
from sentence_transformers import CrossEncoder, SentenceTransformer
from transformers import pipeline


def embedding(job):
    model = SentenceTransformer(job["model"], device="cpu")
    vectors = model.encode(job["texts"], prompt_name=job.get("prompt_name"))
    return {"data": [{"embedding": vector.tolist()} for vector in vectors]}


def reranking(job):
    model = CrossEncoder(job["model"], device="cpu")
    return [model.predict([(query, text) for text in job["texts"]]).tolist() for query in job["queries"]]


def classification(job):
    classify = pipeline("text-classification", job["model"], device="cpu", dtype=torch.float32)
    labels = list(classify.model.config.id2label.values())
    rows = classify(job["texts"], top_k=None, truncation=True)
    scores = [{one["label"]: one["score"] for one in row} for row in rows]
    return {
        "outputs": [
            {"name": "label", "data": [row[0]["label"] for row in rows]},
            {"name": "score", "data": [row[0]["score"] for row in rows]},
            {"name": "probabilities", "data": [row[label] for row in scores for label in labels]},
        ]
    }


def tagging(job):
    tag = pipeline(
        "token-classification", job["model"], device="cpu", dtype=torch.float32, aggregation_strategy="simple"
    )
    return {"outputs": [{"name": "entities", "data": [json.dumps(tag(text), default=float) for text in job["texts"]]}]}


def states(job):
    from transformers import AutoModel

    inputs = {name: torch.tensor(rows) for name, rows in job["inputs"].items()}
    with torch.no_grad():
        output = AutoModel.from_pretrained(job["model"])(**inputs).last_hidden_state
    return {"outputs": [{"name": "last_hidden_state", "data": output.flatten().tolist()}]}


TASKS = {task.__name__: task for task in (embedding, reranking, classification, tagging, states)}
print(json.dumps([TASKS[job["task"]](job) for job in json.load(sys.stdin)]))
