"""The data sets that the benchmarks, and some tests, run on."""

from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
from sklearn.preprocessing import normalize

from ckmeans_spark._core.types import Floats

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
_TOKEN_TENSORS = ("word_embeddings.weight", "wte.weight", "shared.weight")


def mixture_parts(
    rows: int, width: int, k: int, step: int, seed: int = 0, apart: float = 2
) -> Iterator[Floats]:
    """Yield the rows of `mixture`, `step` at a time, from blobs that lie so far `apart`."""
    rng = np.random.default_rng(seed)
    count = max(k // 2, 2)
    locations = apart * rng.standard_normal((count, width))
    members = rng.choice(count, size=rows, p=rng.dirichlet(np.full(count, 2.0)))
    for first in range(0, rows, step):
        part = locations[members[first : first + step]]
        yield part + rng.standard_normal(part.shape)


def mixture(rows: int, width: int, k: int, seed: int = 0) -> Floats:
    """Draw from k // 2 separate unit Gaussians whose uneven masses make size bounds bind."""
    values, step = np.empty((rows, width)), 1 << 15
    for index, part in enumerate(mixture_parts(rows, width, k, step, seed)):
        values[index * step :][:step] = part
    return values


def public(name: str) -> Floats | None:
    """Read the features of a public data set kept beside the checkout, if it is there."""
    path = SHARED / f"{name}.csv"
    if not path.exists():
        return None
    with path.open() as lines:
        header = lines.readline().strip().split(",")
        columns = [index for index, column in enumerate(header) if column != "class"]
        return np.loadtxt(lines, delimiter=",", usecols=columns)


def required(name: str) -> Floats:
    """Read a public data set, without which a case cannot run."""
    values = public(name)
    if values is None:
        raise FileNotFoundError(f"This case needs {SHARED / name}.csv.")
    return values


def embeddings() -> Floats:
    """Return the 32,000 x 256 token embeddings that WordLlama (MIT) ships, at length 1."""
    from safetensors.numpy import load_file

    path = distribution("wordllama").locate_file("wordllama/weights/l2_supercat_256.safetensors")
    (weights,) = load_file(str(path)).values()
    return np.asarray(normalize(weights.astype(np.float32)))


def token_vectors(model: str) -> Floats:
    """Download a model from Hugging Face's hub, and return its token embeddings as they are."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as tensors:
        names = tensors.keys()
        name = next(name for name in names if name.endswith(_TOKEN_TENSORS))
        return np.asarray(tensors.get_tensor(name), np.float32)


def multilingual() -> Floats:
    """Return 250,000 x 384 token embeddings of a multilingual MiniLM (Apache 2.0), at length 1."""
    vectors = token_vectors("sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2")
    return np.asarray(normalize(vectors[:250_000]))


def reshaped(rows: int, width: int) -> Floats:
    """Return rows of another width, by joining consecutive `multilingual` ones or cutting them."""
    vectors = multilingual()
    if width > vectors.shape[1]:
        joined = -(-width // vectors.shape[1])
        return np.ascontiguousarray(vectors[: rows * joined].reshape(rows, -1)[:, :width])
    firsts = np.linspace(0, vectors.shape[1] - width, -(-rows // len(vectors))).astype(int)
    return np.vstack([vectors[:rows, first : first + width] for first in firsts])[:rows]
