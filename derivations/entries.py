"""One entry of the claims that a paper's script passes to `check_claims`."""


def claim(label: str, text: str, queue: object, assume: object = (), **notation: object) -> dict[str, object]:
    return {"label": label, "claim": text, "model": queue, "assume": assume, "notation": notation}
