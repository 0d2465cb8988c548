"""Prints docs/reference.md from the commands' parameter declarations."""

from suflows._parameters.declaration import declarations
from suflows._parameters.selfdoc import default_text, paragraphs
from sugabor._commands import sugabor, sugaborqc, sugaborsc, suqfit, suqsyn, suwelltie

FILTERS = [module.main for module in (sugabor, suqfit, sugaborsc)]
HELPERS = [module.main for module in (suwelltie, suqsyn, sugaborqc)]
HEAD = """# Reference

`make docs` generates this page from the declarations that also parse the parameters. `--help`
prints the same for one command. [Streams](streams.md) covers syntax, exit status and odd input."""


def rows(command) -> list[str]:
    found = []
    for name, default, declared in declarations(command.options):
        applies = f". Applies {declared.needs[0]}" if declared.needs else ""
        default = default_text(default, declared)
        cells = (f"`{name}`", default, declared.unit, declared.meaning + applies, declared.kind)
        found.append("| " + " | ".join(map(str, cells)).replace("*", "\\*") + " |")
    return found


def table(lines: list[str]) -> str:
    return "\n".join(["| Name | Default | Unit | Meaning | Values |", "| --- " * 5 + "|", *lines])


def section(command, omitted: list[str]) -> list[str]:
    manual = command.manual
    shared = ["It also takes [the shared parameters](#parameters-of-all-three-filters)."]
    return [
        f"## {manual.name}",
        f"{manual.purpose[0].upper()}{manual.purpose[1:]}.",
        f"    {manual.usage}",
        *paragraphs(manual.notes),
        table([row for row in rows(command) if row not in omitted]),
        *(shared if omitted else []),
        f"Header words: {manual.header_words}",
        "\n".join(["```sh", *manual.examples, "```"]),
    ]


def reference() -> str:
    common = [row for row in rows(FILTERS[0]) if all(row in rows(other) for other in FILTERS)]
    parts = [HEAD, *(part for command in FILTERS for part in section(command, common))]
    parts += ["## Parameters of all three filters", table(common)]
    parts += [part for command in HELPERS for part in section(command, [])]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(reference())
