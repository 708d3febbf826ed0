"""Streams from a proxy with OpenAI's own SDK, unchanged."""

import json
import sys

import openai


def answer(client, request):
    outcome = {"text": "", "finish": None, "code": None}
    try:
        for chunk in client.chat.completions.create(stream=True, **request):
            piece = chunk.choices[0].delta.content or ""
            outcome["text"] += piece
            outcome["finish"] = chunk.choices[0].finish_reason
    except openai.APIError as error:
        outcome["code"] = error.code
    return outcome


def converse(url, request, turns):
    client = openai.OpenAI(base_url=f"{url}/v1", api_key="unused", max_retries=0)
    messages, outcomes = [], []
    for turn in turns:
        messages.append({"role": "user", "content": turn})
        outcomes.append(answer(client, {**request, "messages": messages}))
        messages.append({"role": "assistant", "content": outcomes[-1]["text"]})
    return outcomes


print(json.dumps([converse(**job) for job in json.load(sys.stdin)]))
