"""Turn a page, as Sphinx has resolved it, into Markdown that Jupyter, GitHub and Colab all render.

A kind of node that is not handled here is an error, so that no text is lost unseen.
"""

import html
import re
import textwrap
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import PurePosixPath

import chapters
from docutils import nodes
from plain_outputs import as_text, fenced
from sphinx import addnodes

# Nodes that only group their children, and nodes that show nothing.
WRAPPERS = {"container", "compound", "section", "document", "list_item", "citation", "field_list"}
WRAPPERS |= {"definition_list", "definition_list_item", "definition", "field", "field_body"}
INLINE_WRAPPERS = {"inline", "PassthroughTextElement", "download_reference", "citation_reference"}
UNSEEN = {"target", "comment", "index", "substitution_definition", "label", "transition"}
CAPTIONED = {"figure": "Fig.", "computed_table": "Table"}


@dataclass(frozen=True)
class Code:
    """The place of a code cell among a page's blocks of Markdown."""

    index: int  # among the cells of the source
    purpose: str = ""  # what to call it when it is folded


@dataclass(frozen=True)
class Heading:
    """It starts a cell, to which links lead by the cell's id."""

    text: str
    cell_id: str


class Page:
    """One page of the book. `pages` holds all of them by name, for the links between them."""

    def __init__(self, env, docname, doctree, pages):
        self.env, self.docname, self.doctree, self.pages = env, docname, doctree, pages
        self.name = PurePosixPath(docname).name
        self.path = chapters.BOOK / f"{self.name}.md"
        self.macros = env.config.mathjax3_config["tex"]["macros"]
        self.cited = {}  # the bibliography's entry for each work that `blocks` has met
        self.attachments = {}  # the pictures of the solutions that `blocks` has met

    @cached_property
    def cells(self):
        """The cells of the page's source, with their outputs."""
        return chapters.read_executed(self.path.read_text("utf-8")).cells

    # ---- Blocks

    def blocks(self, node):
        """A `Heading`, a `Code` or a string of Markdown for each block."""
        kind = node.tagname
        if kind in UNSEEN or "toctree-wrapper" in node["classes"]:
            return []
        if kind == "raw" and node.astext().lstrip().startswith("<script"):  # the theme's own
            return []
        if node.get("nb_element") == "cell_code":
            return self.code_cell(node)
        if "sd-card-title" in node["classes"]:
            return [f"**{self.text(node)}**"]
        if kind in WRAPPERS:
            return self.children(node.children)
        if kind == "desc":
            return self.entry(node)
        if kind in ("term", "field_name", "rubric"):
            return [f"**{self.text(node)}**"]
        if isinstance(node, nodes.Admonition):
            return self.box(node)
        if kind == "title":
            return [heading_of(node.parent, self.heading(node.parent))]
        if kind == "paragraph":
            return self.paragraph(node)
        if kind == "math_block":
            return [self.equation(node)]
        if kind in ("literal_block", "doctest_block"):
            return [fenced(node.astext(), node.get("language", "python"))]
        if kind == "block_quote":
            return [quoted(self.children(node.children))]
        if kind in ("bullet_list", "enumerated_list"):
            return [self.items(node)]
        if kind == "table":
            name = f"**Table {self.number(node)}**".replace(" **", "**")
            caption = [f"{name} {self.text(node[0])}"] if node[0].tagname == "title" else []
            return [self.table(node), *caption]
        raise self.unknown(node)

    def children(self, children):
        return [block for child in children for block in self.blocks(child)]

    def paragraph(self, node):
        """In the API, one that describes a parameter can hold blocks of its own."""
        blocks = []
        for is_text, run in groupby(node, lambda n: isinstance(n, nodes.Text | nodes.Inline)):
            if is_text:
                blocks.append("".join(map(self.inline, run)).strip())
            else:
                blocks += self.children(run)
        return blocks

    def heading(self, section):
        anchor = "" if depth(section) == 1 else f"#{section['ids'][0]}"
        number = self.env.toc_secnumbers.get(self.docname, {}).get(anchor) or ()
        return f"{''.join(f'{part}.' for part in number)} {self.text(section[0])}".strip()

    def entry(self, node):
        """A function, class or field of the API."""
        signature, body = node[0], self.children(node[-1].children)
        text = "".join(part.astext() for part in signature if part.tagname != "reference")
        if not is_headed(node):
            return [f"**`{text}`**", *body]
        return [heading_of(node, f"`{full_name(node)}`"), fenced(text, "python"), *body]

    def number(self, node):
        """The number that Sphinx gave a figure, equation, result or exercise, or ""."""
        for numbers in self.env.toc_fignumbers.get(self.docname, {}).values():
            for label in node["ids"]:
                if label in numbers:
                    return ".".join(map(str, numbers[label]))
        return ""

    def code_cell(self, node):
        """A cell and its caption. A solution's code becomes text, which Run All passes over."""
        index, purpose, caption = node["cell_index"], "", []
        cell = self.cells[index]
        if words := node.next_node(nodes.caption):
            name = f"{CAPTIONED[words.parent.tagname]} {self.number(words.parent)}".strip()
            purpose, caption = f"Make {name}", [self.caption(name, words)]
        if "solution" in cell.metadata:
            return [*as_text(cell, self.attachments), *caption]
        if chapters.has_tag(cell, "attempt"):  # its check is not on the site's page
            return [Code(index), Code(index + 1, "Run this cell to check your answer.")]
        return [Code(index, purpose), *caption]

    def caption(self, name, node):
        """A caption is fixed text, so it says whose run it describes where that can change."""
        can_change = any(chapters.has_tag(cell, "parameters") for cell in self.cells)
        whose = " *(with the book's seed and scale)*" if can_change else ""
        return f"**{name}**{whose} {self.text(node)}"

    def box(self, node):
        """A result, exercise or aside is quoted. A proof or solution is folded."""
        has_title = isinstance(node[0], nodes.title)
        body = self.children(node.children[1:] if has_title else node.children)
        folded = "dropdown" in node["classes"]
        title = ""
        if has_title:
            title = self.summary(node[0]) if folded else self.text(node[0])
        kind = node.get("realtype") or node.tagname
        if "realtype" in node or not has_title:  # Sphinx adds these words only as it writes HTML
            title = f"{kind.title()} {self.number(node)} {title}".strip()
        elif node.get("type") == "exercise":
            title = f"Exercise {self.number(node)} {title.removeprefix('Exercise').strip()}".strip()
        if not folded:
            return [quoted([f"**{title}**", *body])]
        opening = f"<details>\n<summary><b>{title}</b></summary>"
        return ["\n\n".join([opening, *body, "</details>"])]

    def items(self, node):
        items = []
        for number, item in enumerate(node.children, node.get("start", 1)):
            marker = "- " if node.tagname == "bullet_list" else f"{number}. "
            body = textwrap.indent("\n\n".join(self.blocks(item)), " " * len(marker))
            items.append(marker + body.lstrip())
        return ("\n\n" if any("\n" in item for item in items) else "\n").join(items)

    def table(self, node):
        def cell(entry):
            text = " ".join(self.children(entry.children))
            # A bar would end the cell, so mathematics spells it out and text escapes it.
            text = re.sub(r"\$[^$]+\$", lambda math: spell_bars(math[0]), text)
            return text.replace("|", r"\|")

        rows = [[cell(entry) for entry in row] for row in node.findall(nodes.row)]
        rows.insert(1, ["---"] * len(rows[0]))
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)

    # ---- Mathematics

    def tex(self, node):
        """A formula on one line, with the book's macros written out."""
        tex = re.sub(r"\\([a-zA-Z]+|.)", lambda m: self.macros.get(m[1], m[0]), node.astext())
        tex = re.sub(
            r"\\operatorname\{(\w+)\}", r"\\mathop{\\mathrm{\1}}\\nolimits ", tex
        )  # GitHub
        return " ".join(tex.replace("<", " < ").split())  # "<n" would start an HTML tag

    def equation(self, node):
        number = self.number(node)
        return f"$${self.tex(node)} \\tag{{{number}}}$$" if number else f"$${self.tex(node)}$$"

    # ---- Text within a block

    def text(self, node):
        return "".join(self.inline(child) for child in node.children).strip()

    def inline(self, node):
        kind = node.tagname
        if kind == "#text":
            return escape(node.astext())
        if kind in UNSEEN:
            return ""
        if kind == "math":
            return f"${self.tex(node)}$"
        if kind == "literal":
            code = node.astext()
            return f"`` {code} ``" if "`" in code else f"`{code}`"
        inner = "".join(self.inline(child) for child in node.children)
        if kind in INLINE_WRAPPERS or kind == "exercise_subtitle":
            return inner
        if isinstance(node, nodes.emphasis | nodes.title_reference):
            return f"*{inner}*"
        if isinstance(node, nodes.strong):
            return f"**{inner}**"
        if isinstance(node, nodes.reference):
            address = self.address(node)
            return f"[{inner}]({address})" if address else inner
        raise self.unknown(node)

    def summary(self, node):
        """The title of a fold, in which Markdown is not read."""
        if node.tagname == "#text":
            return html.escape(node.astext(), quote=False).replace("$", DOLLAR)
        if node.tagname == "math":
            return self.inline(node)
        inner = "".join(self.summary(child) for child in node.children)
        return f"<code>{inner}</code>" if node.tagname == "literal" else inner

    def address(self, reference):
        """Where a link leads from a notebook. "" if its words serve better alone."""
        uri = reference.get("refuri") or f"#{reference.get('refid', '')}"
        if "://" in uri:
            return uri
        file, _, label = uri.partition("#")
        name = file.removesuffix(".html") or self.name
        if name not in self.pages:  # a file that only the site has
            return ""
        page = self.pages[name]
        target = page.find(label)
        if isinstance(target, nodes.citation):
            if page is not self:
                self.cited[label] = target
            return ""
        if isinstance(target, addnodes.desc_signature):
            target = target.parent
        # A link leads to the cell that starts with the heading over its target.
        headed = target
        while headed is not None and not is_headed(headed):
            headed = headed.parent
        if page is self and headed is not target:
            return ""
        if headed is None or depth(headed) == 1:
            return f"{name}.ipynb"
        return f"{name}.ipynb#cell-id={cell_id(headed)}"

    def find(self, label):
        return self.doctree.next_node(lambda n: isinstance(n, nodes.Element) and label in n["ids"])

    def references(self):
        """The list of the works that `blocks` has met, in the bibliography's words."""
        entries = [self.text(entry.next_node(nodes.paragraph)) for entry in self.cited.values()]
        listing = "\n".join(f"- {entry}" for entry in entries)
        note = "The [bibliography](bibliography.ipynb) says how much of each work we read."
        return [Heading("## Works cited", "works-cited"), listing, note] if entries else []

    def contents(self):
        """Every page of the book, part by part, for the landing page."""
        if self.docname != self.env.config.root_doc:
            return []
        blocks = []
        for part in self.env.tocs[self.docname].findall(addnodes.toctree):
            lines = []
            for docname in part["includefiles"]:
                page = self.pages[PurePosixPath(docname).name]
                title = page.heading(page.doctree.next_node(nodes.section))
                lines.append(f"- [{title}]({page.name}.ipynb)")
            blocks += [f"**{escape(part['caption'])}**"] if part["caption"] else []
            blocks.append("\n".join(lines))
        return [Heading("## Contents", "contents"), *blocks]

    def unknown(self, node):
        return ValueError(
            f"{self.docname} has a <{node.tagname}> node, which has no form in a plain notebook: "
            f"{node.astext()[:60]!r}. Use other markup, or add it to book/_ext/plain_markdown.py."
        )


# MathJax pairs no dollar sign with one in another element.
DOLLAR = "<span>&#36;</span>"


def escape(text):
    text = re.sub(r"[\\`*~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text.replace("\n", " "))
    return text.replace("<", "&lt;").replace("$", DOLLAR)


def spell_bars(tex):
    return tex.replace(r"\|", r"\Vert{}").replace("|", r"\vert{}")


def quoted(blocks):
    return "\n".join(f"> {line}".rstrip() for line in "\n\n".join(blocks).splitlines())


def is_headed(node):
    if node.tagname == "desc":
        return node["objtype"] not in ("attribute", "property")
    # The body of a theorem or definition is a section too, but one without a title.
    return node.tagname == "section" and isinstance(node[0], nodes.title)


def heading_of(node, words):
    return Heading(f"{'#' * depth(node)} {words}", cell_id(node))


def cell_id(node):
    """JupyterLab cannot follow a link to a heading by its words if they hold a ’ or a ★."""
    name = full_name(node) if node.tagname == "desc" else node["ids"][0]
    return re.sub(r"[^\w-]", "-", name, flags=re.ASCII)[-64:]


def full_name(entry):
    return f"{entry[0]['module']}.{entry[0]['fullname']}"


def depth(node):
    """1 for the page's title, 2 for its sections, and so on down to the API's entries."""
    return 0 if node is None else depth(node.parent) + (node.tagname in ("section", "desc"))
