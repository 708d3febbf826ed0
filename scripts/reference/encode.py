"""The benchmark's baseline: times sentence-transformers on each line's batches of texts."""

import json
import sys
import time

from sentence_transformers import SentenceTransformer

model = SentenceTransformer(sys.argv[1], device="cpu")
for line in sys.stdin:
    batches = json.loads(line)
    started = time.perf_counter()
    vectors = [model.encode(texts) for texts in batches]
    seconds = time.perf_counter() - started
    print(json.dumps({"seconds": seconds, "vectors": [one.tolist() for one in vectors]}), flush=True)
