"""The count of a first reading: on pages small enough to count by hand, and on the book."""

from tools import first_reading

CHAPTER = """---
file_format: mystnb
---
# One two

Three $a + b$ {doc}`five six <02-hard>`, `seven`.

$$ not + counted $$ (eq-easy)

```{code-cell} ipython3
---
mystnb:
  figure: {name: fig-easy, caption: Eight nine.}
---
## not a heading
```

## Hard ★

### Still hard

$$ x $$ (eq-hard)

:::{prf:theorem} Title
:label: thm-hard

By {numref}`fig-far`.
:::

## Ten

:::{exercise} Eleven
:label: ex-easy

{eq}`eq-easy` and
{eq}`eq-hard`, {prf:ref}`thm-hard`, {ref}`sixteen <fig-far>`.
:::

:::{admonition} Proof
:class: dropdown proof

Not counted, nor is {eq}`eq-hard`.
:::

:::{solution-start} ex-easy
:::

Not counted.

:::{solution-end}
:::

| seventeen | – |
| --- | --- |
| eighteen | 19 |
"""
STARRED_PAGE = """# Hard ★

## Also

```{code-cell} ipython3
---
mystnb: {figure: {name: fig-far}}
---
plot()
```
"""


def test_words_are_counted_and_references_to_starred_parts_listed(tmp_path):
    pages = {"01-easy": CHAPTER, "02-hard": STARRED_PAGE, "manual": "# Off {eq}`eq-hard`"}
    for name, text in pages.items():
        (tmp_path / f"{name}.md").write_text(text, encoding="utf-8")
    lines = first_reading.report(tmp_path)
    assert [line.split() for line in lines[1:4]] == [
        ["01-easy.md", "19", "6"],
        ["02-hard.md", "0", "2"],
        ["total", "19", "8"],
    ]
    line = CHAPTER.splitlines().index("{eq}`eq-easy` and") + 2
    assert lines[6:] == [
        f"01-easy.md:{line}: eq-hard is in a starred part of 01-easy.md",
        f"01-easy.md:{line}: thm-hard is in a starred part of 01-easy.md",
        f"01-easy.md:{line}: fig-far is in a starred part of 02-hard.md",
    ]


def test_the_books_first_reading_is_short_and_leans_on_nothing_starred():
    lines = first_reading.report(first_reading.BOOK)
    total = next(line for line in lines if line.startswith("total"))
    assert int(total.split()[1].replace(",", "")) < 16_500, "Star a section, or leave a topic out."
    assert [line for line in lines if "is in a starred part" in line] == []
