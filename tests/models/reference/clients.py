"""Calls a proxy with OpenAI's and Triton's own clients, unchanged."""

import json
import sys

import numpy as np
import openai
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException


def refusal(call, kind):
    try:
        call()
    except kind as error:
        return str(error)
    return None


def with_openai(url, model, texts):
    def create(base, **fields):
        return openai.OpenAI(base_url=base, api_key="unused").embeddings.with_raw_response.create(model=model, **fields)

    answer = create(f"{url}/v1", input=texts)
    short = create(f"{url}/v1", input=texts[0], dimensions=128).parse().data[0].embedding
    return {
        "verified": answer.headers["Airlock-Verified"],
        "data": [{"embedding": one.embedding} for one in answer.parse().data],
        "short": [len(short), float(np.linalg.norm(short))],
        "tokens": refusal(lambda: create(f"{url}/v1", input=[[64, 8415]]), openai.BadRequestError),
        "base": refusal(lambda: create(url, input="cat"), openai.NotFoundError),
        "field": refusal(
            lambda: create(f"{url}/v1", input="cat", extra_body={"truncate_prompt_tokens": 4}), openai.BadRequestError
        ),
    }


def with_triton(url, model, texts):
    client = triton.InferenceServerClient(url.removeprefix("http://"))

    def infer(binary, **options):
        text = triton.InferInput("text", [len(texts)], "BYTES")
        text.set_data_from_numpy(np.array(texts, dtype=object), binary_data=binary)
        outputs = None if binary else [triton.InferRequestedOutput(name, False) for name in ("label", "score")]
        result = client.infer(model, [text], outputs=outputs, **options)
        labels = [label.decode() if binary else label for label in result.as_numpy("label")]
        return {"labels": labels, "scores": result.as_numpy("score").tolist()}

    return {
        "ready": [client.is_server_live(), client.is_server_ready(), client.is_model_ready(model)],
        "inputs": client.get_model_metadata(model)["inputs"],
        "binary": infer(True, request_id="1", priority=1, timeout=10**7),
        "json": infer(False),
        "config": refusal(lambda: client.get_model_config(model), InferenceServerException),
        "gzip": refusal(lambda: infer(True, request_compression_algorithm="gzip"), InferenceServerException),
    }


job = json.load(sys.stdin)
print(json.dumps({"openai": with_openai, "triton": with_triton}[job.pop("client")](**job)))
