"""Saves small models with random weights, as their authors would, and lists them with their tasks."""

import json
import sys
from pathlib import Path

import torch
import transformers as hf
from safetensors.torch import load_file, save_file
from sentence_transformers import SentenceTransformer
from sentence_transformers import models as steps
from tokenizers import BertWordPieceTokenizer, ByteLevelBPETokenizer, SentencePieceUnigramTokenizer, processors

job = json.load(sys.stdin)
root = Path(job["folder"])
made = []
torch.manual_seed(0)
LIMIT = 48
ANGLES = ["<s>", "<pad>", "</s>", "<unk>", "<mask>"]
# Every other text, so that the rest have characters that the vocabulary lacks.
CORPUS = job["texts"][::2]


def trained(tokenizer, **options):
    tokenizer.train_from_iterator(CORPUS, vocab_size=600, show_progress=False, **options)
    return tokenizer


pieces = trained(BertWordPieceTokenizer(lowercase=False), min_frequency=1).save_model(str(root))
pairs = trained(ByteLevelBPETokenizer(), special_tokens=ANGLES).save_model(str(root))
unigram = trained(SentencePieceUnigramTokenizer(), special_tokens=ANGLES, unk_token="<unk>")
unigram.post_processor = processors.RobertaProcessing(("</s>", 2), ("<s>", 0))
unigram.save(str(root / "unigram.json"))

FAMILIES = {
    "Bert": lambda **more: hf.BertTokenizerFast(*pieces, **more),
    "DistilBert": lambda **more: hf.DistilBertTokenizerFast(*pieces, do_lower_case=False, **more),
    "Roberta": lambda **more: hf.RobertaTokenizerFast(*pairs, **more),
    "XLMRoberta": lambda **more: hf.XLMRobertaTokenizerFast(tokenizer_file=str(root / "unigram.json"), **more),
    "Camembert": lambda **more: hf.CamembertTokenizerFast(tokenizer_file=str(root / "unigram.json"), **more),
}
HEADS = {
    "embedding": ("Model", {}),
    "classification": ("ForSequenceClassification", {"id2label": {0: "cold", 1: "mild", 2: "warm"}}),
    "reranking": ("ForSequenceClassification", {"num_labels": 1}),
    "tagging": ("ForTokenClassification", {"id2label": dict(enumerate(["O", "B-PER", "I-PER", "LOC", "S-A-B"]))}),
}


def save(name, family, task, head=None, config=None, tokenizer=None, dtype=torch.float32, **saving):
    suffix, labels = HEADS[task]
    words = FAMILIES[family](model_max_length=LIMIT, **(tokenizer or {}))
    if family == "DistilBert":
        sizes = {"dim": 24, "n_layers": 2, "n_heads": 3, "hidden_dim": 40}
    else:
        sizes = {"hidden_size": 24, "num_hidden_layers": 2, "num_attention_heads": 3, "intermediate_size": 40}
    settings = getattr(hf, f"{family}Config")(
        vocab_size=len(words) + 8,
        max_position_embeddings=LIMIT + 2,
        pad_token_id=words.pad_token_id,
        **{**sizes, **labels, **(config or {})},
    )
    model = getattr(hf, family + (head or suffix))(settings)
    # Biases and norms start at 0 and 1, which would hide a graph that left them out.
    for parameter in model.parameters():
        parameter.data += 0.25 * torch.randn_like(parameter)
    folder = root / name
    model.to(dtype).save_pretrained(folder, **saving)
    words.save_pretrained(folder)
    made.append({"name": name, "model": str(folder), "task": task})
    return folder


def edit(path, *dropped, **changes):
    settings = {**json.loads(path.read_text()), **changes}
    path.write_text(json.dumps({key: value for key, value in settings.items() if key not in dropped}))


for family in FAMILIES:
    for task in HEADS:
        save(f"{family}-{task}", family, task)
    save(f"{family}-masked-lm", family, "embedding", head="ForMaskedLM")
save("pretraining", "Bert", "embedding", head="ForPreTraining")

for activation in ["gelu_python", "gelu_new", "gelu_fast", "gelu_pytorch_tanh", "relu", "silu", "swish"]:
    save(activation, "Bert", "embedding", config={"hidden_act": activation, "layer_norm_eps": 1e-3})
save("distilbert-relu", "DistilBert", "embedding", config={"activation": "relu", "sinusoidal_pos_embds": True})
save("float16", "Bert", "embedding", dtype=torch.float16)
save("bfloat16", "Roberta", "classification", dtype=torch.bfloat16)
save("shards", "Bert", "reranking", max_shard_size="30KB")
save("multi-label", "Bert", "classification", config={"problem_type": "multi_label_classification"})
save("regression", "Bert", "classification", config={"problem_type": "regression"})

weights = save("tensorflow-names", "Bert", "tagging") / "model.safetensors"
renamed = {
    name.replace("LayerNorm.weight", "LayerNorm.gamma").replace("LayerNorm.bias", "LayerNorm.beta"): tensor
    for name, tensor in load_file(weights).items()
}
save_file(renamed, weights, {"format": "pt"})

for family in ["Bert", "DistilBert", "Roberta"]:
    for task in ["reranking", "tagging"]:
        folder = save(f"{family}-{task}-vocabulary", family, task)
        (folder / "tokenizer.json").unlink()
        if task == "tagging":
            (folder / "special_tokens_map.json").unlink()
            (folder / "tokenizer_config.json").write_text(json.dumps({"do_lower_case": False, "max_len": LIMIT}))

for task in ["embedding", "reranking", "tagging"]:
    save(f"left-{task}", "Bert", task, tokenizer={"truncation_side": "left"})
SETTINGS = "tokenizer_config.json"
edit(save("accents", "Bert", "embedding") / SETTINGS, strip_accents=False, tokenize_chinese_chars=False)
edit(save("lower-by-default", "DistilBert", "embedding") / SETTINGS, "do_lower_case")
edit(save("prefix-space", "Roberta", "tagging") / SETTINGS, add_prefix_space=True, trim_offsets=False)
edit(save("no-token-types", "Bert", "reranking") / SETTINGS, model_input_names=["input_ids", "attention_mask"])
edit(save("generic-class", "Bert", "reranking") / SETTINGS, tokenizer_class="PreTrainedTokenizerFast", do_lower_case=False)
edit(save("more-specials", "Bert", "embedding") / SETTINGS, additional_special_tokens=["ferry", "Oslo"])
folder = save("older-token-files", "Bert", "embedding")
edit(folder / SETTINGS, "added_tokens_decoder")
edit(folder / "special_tokens_map.json", additional_special_tokens=["harbour at"])
(folder / "added_tokens.json").write_text(json.dumps({"fresh bread": len(FAMILIES["Bert"]())}))


def sentence_model(name, *after, family="DistilBert", first=None, prompt_name=None, **options):
    encoder = steps.Transformer(str(root / f"{family}-embedding"), max_seq_length=40, **(first or {}))
    SentenceTransformer(modules=[encoder, *after], device="cpu", **options).save(str(root / name))
    made.append({"name": name, "model": str(root / name), "task": "embedding", "prompt_name": prompt_name})
    return root / name


PROMPTS = {"prompts": {"query": "Find the ferry: ", "document": "Text: "}, "default_prompt_name": "document"}
for mode in ["cls", "max", "mean", "mean_sqrt_len_tokens", "weightedmean", "lasttoken"]:
    sentence_model(f"pool-{mode}", steps.Pooling(24, mode, include_prompt=False), prompt_name="query", **PROMPTS)
sentence_model("pool-joined", steps.Pooling(24, ("max", "cls")), steps.Normalize(), family="Roberta", **PROMPTS)
norm = steps.LayerNorm(12)
for parameter in norm.parameters():
    parameter.data += 0.25 * torch.randn_like(parameter)
sentence_model(
    "steps",
    steps.Pooling(24),
    steps.Dense(24, 16, activation_function=torch.nn.GELU()),
    steps.Normalize(),
    steps.Dense(16, 12, bias=False, activation_function=torch.nn.Identity()),
    steps.Dropout(),
    norm,
    steps.Dense(12, 8, activation_function=torch.nn.ReLU()),
    steps.Dense(8, 8, activation_function=torch.nn.SiLU()),
    steps.Dense(8, 6, activation_function=torch.nn.Sigmoid()),
    truncate_dim=5,
)
edit(sentence_model("lower-first", steps.Pooling(24), family="Roberta") / "sentence_bert_config.json", do_lower_case=True)

print(json.dumps(made))
