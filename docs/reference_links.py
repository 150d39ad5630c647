"""A MkDocs hook. The built manual has no source files, so the reference links to docstrings there.

A name whose docstring is missing from the manual then fails the strict build.
"""

import re

SOURCE_LINK = re.compile(r"\[`(\w+)`\]\(\.\./skopt_course/[\w/]+\.py\)")


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference.md":
        return markdown
    introduction, *sections = markdown.split("\n## ")
    for index, section in enumerate(sections):
        module = section.partition("\n")[0].strip("`")
        sections[index] = SOURCE_LINK.sub(rf"[`\1`][{module}.\1]", section)
    return "\n## ".join([introduction, *sections])
