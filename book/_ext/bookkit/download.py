"""Prepare the notebook that a page offers for download."""

import ast
import copy
import re

from nbformat import NotebookNode

from .chapters import code_cells

GLUE_ROLE = re.compile(r"\{glue:text\}`([^`:]+)(?::([^`]*))?`")


def standalone(executed: NotebookNode) -> NotebookNode:
    """Return a copy with the glued numbers written into the prose, as only Sphinx pastes them."""
    notebook = copy.deepcopy(executed)
    values = {}
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if glued := output.get("metadata", {}).get("scrapbook"):
                values[glued["name"]] = output["data"].get(glued["mime_prefix"] + "text/plain")

    def paste(role: re.Match[str]) -> str:
        name, specification = role.groups()
        text = values.get(name)
        if text is None:  # glued on another page
            return role[0]
        text = ast.literal_eval(text) if text[0] in "'\"" else text
        if not specification:
            return text
        return format(int(text) if specification.endswith("d") else float(text), specification)

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = GLUE_ROLE.sub(paste, cell.source)
    return notebook
