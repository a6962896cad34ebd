"""Read what a description says."""

import tailrace
from tailrace.app.description import Table, in_full


def sentences(parts):
    """Return the paragraphs, points and captions among some parts, as a page shows them."""
    texts = []
    for part in in_full(parts):
        if isinstance(part, Table):
            texts.append(part.caption)
        elif isinstance(part, str):
            texts.append(part)
        elif isinstance(part, list):
            texts += part
    return texts


def said(result):
    """Return all the sentences of a result's description, as one text."""
    description = tailrace.describe(result)
    sections = [description.opening, *description.sections.values()]
    return " ".join(text for parts in sections for text in sentences(parts))
