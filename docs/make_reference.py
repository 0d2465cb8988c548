"""Prints docs/reference.md, from the commands' manuals, parameter declarations and presets."""

import re
from collections import defaultdict

from suflows._parameters.declaration import HeaderWord, declarations
from suflows._parameters.selfdoc import PAR_FILE, default_text, paragraphs
from sugabor._commands import sugabor, sugaborqc, sugaborsc, suqfit, suqsyn, suwelltie
from sugabor._options.presets import PRESETS

COMMANDS = [module.main for module in (sugabor, suqfit, sugaborsc, suwelltie, sugaborqc, suqsyn)]
COLUMNS = ("Name", "Default", "Meaning", "Values")

INTRODUCTION = f"""`make docs` generates this page from the declarations that also parse the \
parameters, and `--help` prints the same for one command. Parameters are `name=value`, with commas \
in a list. A default in parentheses is worked out by the program, and a \
[preset](#what-each-preset-sets) changes many defaults.

Every command takes `par=`. {PAR_FILE}. A header word is one of SU's, {HeaderWord.OTHERS}."""


def table(columns, rows) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(cells).replace("*", "\\*") + " |" for cells in lines)


def link(heading: str) -> str:
    anchor = re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))
    return f"[{heading}](#{anchor})"


def rows_of(command) -> dict[str, tuple[str, ...]]:
    """For each parameter of a command, its cells under `COLUMNS`."""
    rows = {}
    for name, default, declaration in declarations(command.options):
        shown = default_text(default, declaration)
        values = str(declaration.kind).replace(f" (SU's, {HeaderWord.OTHERS})", "")
        meaning = declaration.meaning
        if declaration.needs:
            meaning += f". Applies {declaration.needs[0]}"
        unit = f" [{declaration.unit}]" if declaration.unit else ""
        rows[name] = (f"`{name}`{unit}", shown, meaning, values)
    return rows


def commands_by_heading() -> dict[str, list]:
    commands = defaultdict(list)
    for command in COMMANDS:
        for heading in command.manual.grouped(command.options):
            commands[heading].append(command)
    return commands


def command_section(command, common_headings) -> list[str]:
    manual = command.manual
    rows = rows_of(command)
    groups = manual.grouped(command.options)
    heading_of = {name: heading for heading, names in groups.items() for name in names}
    examples = [f"# {purpose}\n{line}" for purpose, line in manual.examples.items()]
    main_rows = []
    for name in manual.main_parameters.split():
        label, _, meaning, _ = rows[name]
        first_sentence = meaning.split(". ")[0]
        main_rows.append((label, first_sentence, link(heading_of[name])))

    parts = [
        f"## {manual.name}",
        f"{manual.purpose[0].upper()}{manual.purpose[1:]}.",
        f"    {manual.usage}",
        "\n".join(["```sh", *examples, "```"]),
        table(("Main parameter", "Meaning", "In full under"), main_rows),
        *(paragraph.replace("*", "\\*") for paragraph in paragraphs(manual.notes)),
    ]
    if manual.header_words_read:
        parts.append(table(("Header words read", "For"), manual.header_words_read.items()))
    parts.append(f"Header words set: {manual.header_words_set}")
    common = [link(heading) for heading in groups if heading in common_headings]
    if common:
        parts.append(f"Besides those below, it takes the parameters under: {', '.join(common)}.")
    for heading, names in groups.items():
        if heading not in common_headings:
            parts += [f"### {heading}", table(COLUMNS, [rows[name] for name in names])]
    return parts


def common_section(heading: str, commands: list) -> list[str]:
    """One table for several commands. A row that is not true of all says which it is for."""
    names = [command.manual.name for command in commands]
    lines = []
    for parameter in commands[0].manual.headings[heading].split():
        commands_by_row = defaultdict(list)
        for command in commands:
            row = rows_of(command).get(parameter)
            if row:
                commands_by_row[row].append(command.manual.name)
        previous_meaning = None
        for (label, default, meaning, values), owners in commands_by_row.items():
            if owners != names:
                label += f" in {', '.join(owners)}"
            lines.append(
                (label, default, "The same" if meaning == previous_meaning else meaning, values)
            )
            previous_meaning = meaning
    return [f"### {heading}", f"For {', '.join(names)}.", table(COLUMNS, lines)]


def presets_table(settings_by_preset) -> str:
    """A row for each setting, with the presets that have it."""
    presets_by_setting = defaultdict(list)
    for preset, settings in settings_by_preset.items():
        last_of_name = {setting.partition("=")[0]: setting for setting in settings}
        for setting in last_of_name.values():
            presets_by_setting[setting, settings[setting]].append(f"`{preset}`")
    rows = [
        (f"`{setting}`", ", ".join(presets), reason)
        for (setting, reason), presets in presets_by_setting.items()
    ]
    return table(("Setting", "Presets", "Why"), rows)


def presets_section() -> list[str]:
    return [
        "## What each preset sets",
        "Each filter takes the settings for which it has a parameter. A prestack preset also finds"
        " `key=` in the headers, and every preset fits the window to the data's band.",
        presets_table({name: preset.settings for name, preset in PRESETS.items()}),
        "`sugaborsc` sets these in addition, or instead.",
        presets_table({name: preset.sugaborsc_settings for name, preset in PRESETS.items()}),
    ]


def reference() -> str:
    common = {
        heading: commands
        for heading, commands in commands_by_heading().items()
        if len(commands) > 1
    }
    contents = [command.manual.name for command in COMMANDS]
    contents += ["Parameters of several commands", "What each preset sets"]
    parts = ["# Reference", INTRODUCTION, "\n".join(f"- {link(title)}" for title in contents)]
    for command in COMMANDS:
        parts += command_section(command, common)
    parts.append("## Parameters of several commands")
    for heading, commands in common.items():
        parts += common_section(heading, commands)
    parts += presets_section()
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(reference())
