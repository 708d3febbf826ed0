"""Gives transformers' greedy answers. A prompt is a text to go on with, or the messages of a chat."""

import json
import sys

import torch
import transformers as hf
from transformers.models.gpt2.tokenization_gpt2 import bytes_to_unicode

# Other tests run beside this one, and threads that wait for each other would spin.
torch.set_num_threads(1)
BYTES = {character: byte for byte, character in bytes_to_unicode().items()}


def answers(model, prompts, max_tokens):
    words = hf.AutoTokenizer.from_pretrained(model)
    network = hf.AutoModelForCausalLM.from_pretrained(model, dtype=torch.float32)
    ends = torch.tensor(network.generation_config.eos_token_id).flatten().tolist()
    for prompt in prompts:
        if isinstance(prompt, str):
            ids = words(prompt).input_ids
        else:
            ids = words.apply_chat_template(prompt, add_generation_prompt=True)
        result = network.generate(
            torch.tensor([ids]),
            attention_mask=torch.ones(1, len(ids), dtype=torch.long),
            do_sample=False,
            max_new_tokens=max_tokens,
            output_logits=True,
            return_dict_in_generate=True,
        )
        written = result.sequences[0, len(ids) :].tolist()
        ended = written[-1] in ends
        kept = written[:-1] if ended else written
        yield {
            "promptTokens": len(ids),
            "finish": "stop" if ended else "length",
            "text": words.decode(kept, skip_special_tokens=True, clean_up_tokenization_spaces=False),
            "bytes": [[BYTES[one] for one in token] for token in words.convert_ids_to_tokens(kept)],
            "logprobs": [logits[0].log_softmax(0)[token].item() for logits, token in zip(result.logits, kept)],
        }


print(json.dumps([list(answers(**job)) for job in json.load(sys.stdin)]))
