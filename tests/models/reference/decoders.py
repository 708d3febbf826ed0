"""Saves small decoders with random weights, as their authors and exporters would, and lists them."""

import json
import shutil
import sys
from pathlib import Path

import torch
import transformers as hf
from optimum.exporters.onnx import main_export
from safetensors.torch import load_file, save_file

job = json.load(sys.stdin)
root = Path(job["folder"])
made = []
torch.manual_seed(0)
SIZES = {
    "vocab_size": job["vocabulary"],
    "hidden_size": 64,
    "intermediate_size": 80,
    "num_hidden_layers": 3,
    "num_attention_heads": 4,
    "num_key_value_heads": 2,
    "max_position_embeddings": 512,
    "pad_token_id": 0,
    "bos_token_id": 1,
    "eos_token_id": 2,
}


def listed(name, source=None):
    """`source` names the model whose answers this one must give."""
    made.append({"name": name, "model": str(root / name), "source": str(root / (source or name))})
    return root / name


def save(name, family="Llama", dtype=torch.float32, shard="1GB", **config):
    model = getattr(hf, f"{family}ForCausalLM")(getattr(hf, f"{family}Config")(**{**SIZES, **config}))
    # Biases and norms start at 0 and 1, which would hide a graph that left them out.
    for parameter in model.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    model.to(dtype).save_pretrained(root / name, max_shard_size=shard)
    for file in ["tokenizer.json", "tokenizer_config.json"]:
        shutil.copy(Path(job["tokenizer"]) / file, root / name)
    return listed(name)


def edit(folder, *dropped, **changes):
    settings = {**json.loads((folder / "config.json").read_text()), **changes}
    (folder / "config.json").write_text(json.dumps({key: settings[key] for key in settings if key not in dropped}))


def copy(name, source):
    return shutil.copytree(root / source, listed(name, source))


save("llama")
save("biases", attention_bias=True, mlp_bias=True, rms_norm_eps=0.05)
save("tied-bfloat16", dtype=torch.bfloat16, tie_word_embeddings=True)
save("float16-shards", dtype=torch.float16, shard="60KB")
save("heads-of-6", hidden_size=24, num_key_value_heads=4)
save("one-cache-head-of-40", head_dim=40, num_key_value_heads=1)
for activation in ["gelu", "gelu_pytorch_tanh", "relu"]:
    save(activation, hidden_act=activation)

save("rope-linear", rope_theta=500.0, rope_scaling={"type": "linear", "factor": 2.5})
LLAMA3 = {"factor": 8.0, "low_freq_factor": 1.0, "high_freq_factor": 4.0, "original_max_position_embeddings": 64}
save("rope-llama3", rope_theta=5000.0, rope_scaling={"rope_type": "llama3", **LLAMA3})
YARN = {"rope_type": "yarn", "factor": 4.0, "original_max_position_embeddings": 128}
save("rope-yarn", "Qwen2", rope_scaling=YARN)
save("rope-yarn-tuned", rope_scaling={"rope_type": "yarn", "factor": 2.0, "attention_factor": 1.3, "beta_fast": 8.0, "beta_slow": 2.0})
parameters = {"rope_type": "llama3", "rope_theta": 5000.0, **LLAMA3}
edit(copy("as-transformers-5-saves", "rope-llama3"), "rope_theta", "rope_scaling", rope_parameters=parameters)

weights = copy("tied-under-both-names", "tied-bfloat16") / "model.safetensors"
tensors = load_file(weights)
save_file({**tensors, "lm_head.weight": tensors["model.embed_tokens.weight"].clone()}, weights, {"format": "pt"})

save("mistral", "Mistral", sliding_window=None, head_dim=32)
save("mistral-window", "Mistral", sliding_window=7)
edit(save("mistral-some-windows", "Mistral", sliding_window=20, head_dim=16), layer_types=["sliding_attention", "full_attention", "sliding_attention"])
edit(save("qwen2", "Qwen2"), "layer_types", sliding_window=4, max_window_layers=1)
edit(save("qwen2-window", "Qwen2", use_sliding_window=True, sliding_window=9, max_window_layers=1), "layer_types")
edit(save("qwen3", "Qwen3", tie_word_embeddings=True), "head_dim")
save("qwen3-window", "Qwen3", head_dim=8, attention_bias=True, use_sliding_window=True, sliding_window=140, max_window_layers=2)
edit(save("smollm3", "SmolLM3", no_rope_layer_interval=2), "no_rope_layers", "rope_theta", "tie_word_embeddings")
save("smollm3-listed", "SmolLM3", no_rope_layers=[0, 1, 1], tie_word_embeddings=False)

main_export(str(root / "llama"), listed("optimum", "llama"), task="text-generation-with-past", do_validation=False)

sys.path[:0] = [job["genai"], f"{job['genai']}/onnxruntime_genai/models"]
import builder

out = listed("onnxruntime-genai", "llama")
out.mkdir()
builder.create_model("", str(root / "llama"), str(out), "fp32", "cpu", str(root / "scratch"), hf_token="false")

print(json.dumps(made))
