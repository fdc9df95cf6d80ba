"""A command whose --help lists its options under headings."""

from collections.abc import Mapping
from typing import Any

import click

COMMON = "Common options"
OTHERS = "Other options"


class SectionedCommand(click.Command):
    """`sections` maps each heading to its flags, separated by spaces, in the order of the help.

    Options that no section names come last, so a new option is never hidden.
    """

    def __init__(self, *arguments: Any, sections: Mapping[str, str], **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.sections = sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            max(option.opts, key=len): row
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx))
        }
        listed = {
            heading: [rows.pop(flag) for flag in flags.split()]
            for heading, flags in self.sections.items()
        }
        for heading, section in (listed | {OTHERS: [*rows.values()]}).items():
            with formatter.section(heading):
                formatter.write_dl(section)
